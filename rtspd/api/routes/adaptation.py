"""Fitting a live session to its person: recentering, calibration and learning from cues."""

from fastapi import APIRouter

from rtspd.api.bodies import JsonRoute
from rtspd.api.schemas.sessions import (
    CalibrationAction,
    LearningAction,
    LearningOutcome,
    RecenteringAction,
)
from rtspd.api.service import TheSession
from rtspd.errors import NotFoundError
from rtspd.sessions.status import CalibrationStatus, SessionStatus

router = APIRouter(prefix="/v1/sessions/{id}", tags=["adaptation"], route_class=JsonRoute)


@router.post("/recentering")
async def control_recentering(session: TheSession, request: RecenteringAction) -> SessionStatus:
    """Freeze, resume or reset the reference; save it for next time, or load a saved one."""
    match request.action:
        case "save":
            await session.save_reference(request.name or "")
        case "load":
            await session.load_reference(request.name or "")
        case action:
            await session.recenter(action)
    return session.status()


@router.post("/calibration")
async def control_calibration(session: TheSession, request: CalibrationAction) -> CalibrationStatus:
    """Start cutting trials at the cues, finish by training a model on them, or cancel."""
    match request.action:
        case "start":
            return await session.start_calibration(request.spec())
        case "finish":
            return await session.finish_calibration(wait=request.wait)
        case "cancel":
            return await session.cancel_calibration()


@router.get("/calibration")
async def read_calibration(session: TheSession) -> CalibrationStatus:
    """Trials so far, the progress of training and, at the end, the scores."""
    if (calibration := session.status().calibration) is None:
        raise NotFoundError(
            f'Session \'{session.id}\' has no calibration. POST {{"action": "start"}} here.'
        )
    return calibration


@router.post("/learning")
async def control_learning(session: TheSession, request: LearningAction) -> LearningOutcome:
    """Store what was learned from cues as a new version, or go back to the base model.

    Learning itself is the session's `learn` setting.
    """
    saved = None
    if request.action == "save":
        saved = (await session.save_learned(request.name)).ref
    else:
        await session.rollback_learned()
    return LearningOutcome(saved=saved, trials=session.status().learning or {})
