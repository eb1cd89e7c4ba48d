"""Carrying out a Dockerfile with debootstrap and chroot, for machines with no Docker engine.

It knows the instructions that this project's Dockerfile uses, and refuses any other.
"""

import ast
import copy
import json
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from string import Template

_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
_METADATA = ("CMD", "ENTRYPOINT", "EXPOSE", "HEALTHCHECK", "STOPSIGNAL", "VOLUME")
_LENT = "/run/lent"

Step = tuple[str, str]


@dataclass
class Image:
    root: Path
    env: dict[str, str] = field(default_factory=lambda: {"PATH": _PATH})
    user: str = "0:0"
    workdir: str = "/"
    metadata: dict[str, str] = field(default_factory=dict)

    def path(self, inside: str) -> Path:
        return self.root / Path(self.workdir, inside).relative_to("/")

    def arguments(self, instruction: str) -> list[str]:
        """The JSON list of an ENTRYPOINT, CMD or HEALTHCHECK."""
        text = self.metadata[instruction]
        return json.loads(text[text.index("[") :])

    def command(
        self, program: Sequence[str], env: Mapping[str, str], mounts: Mapping[str, Path]
    ) -> list[str]:
        """What runs `program` as a container would: as process 1, with mounts of its own.

        `mounts` has this machine's path for each path inside. Those under /run/lent are read-only.
        """
        lines = [["mount", "-t", "proc", "proc", self.path("/proc")]]
        lines += [["mount", "-t", "tmpfs", "shm", self.path("/dev/shm")]]
        for inside, source in mounts.items():
            target = self.path(inside)
            (target if source.is_dir() else target.parent).mkdir(parents=True, exist_ok=True)
            target.touch()
            access = "ro" if inside.startswith(_LENT) else "rw"
            lines.append(["mount", "-o", f"bind,{access}", source, target])
        variables = {"HOME": self._home(), **self.env, **env}
        lines.append(
            [
                *("exec", "chroot", f"--userspec={self.user}", self.root),
                *("/usr/bin/env", "-i", f"--chdir={self.workdir}"),
                *(f"{name}={value}" for name, value in variables.items()),
                *program,
            ]
        )
        script = " && ".join(shlex.join(map(str, line)) for line in lines)
        return ["unshare", "--mount", "--pid", "--fork", "--kill-child", "sh", "-c", script]

    def _home(self) -> str:
        users = (line.split(":") for line in self.path("/etc/passwd").read_text().splitlines())
        return next(user[5] for user in users if self.user.split(":")[0] in (user[0], user[2]))


class Builder:
    """Keeps each stage as a folder in `work`. Only Debian's root is kept from an earlier build."""

    def __init__(self, context: Path, work: Path, arguments: Mapping[str, str]) -> None:
        self._work, self._arguments = work, arguments
        self._stages = _stages((context / "Dockerfile").read_text())
        self._built: dict[str, Image] = {}
        self._pip_env, self._pip_files = _pip_settings()
        shutil.rmtree(work / "stages", ignore_errors=True)
        self._context = work / "stages" / ".context"
        _copy_context(context, self._context)

    def build(self, stage: str) -> Image:
        if stage not in self._built:
            parent, steps = self._stages[stage]
            base = self.build(parent) if parent in self._stages else self._debian(parent)
            image, arguments = copy.deepcopy(base), {}
            image.root = self._work / "stages" / stage
            subprocess.run(["cp", "-a", base.root, image.root], check=True)
            for instruction, text in steps:
                print(f"[{stage}] {instruction} {text}", flush=True)
                self._carry_out(image, arguments, instruction, text)
            self._built[stage] = image
        return self._built[stage]

    def _carry_out(
        self, image: Image, arguments: dict[str, str], instruction: str, text: str
    ) -> None:
        if instruction == "RUN":
            env = self._pip_env | arguments
            command = image.command(["/bin/sh", "-c", text], env, self._pip_files)
            subprocess.run(command, check=True, stdin=subprocess.DEVNULL)
        elif instruction == "COPY":
            self._copy(image, *text.split())
        elif instruction == "ENV":
            pairs = (pair.split("=", 1) for pair in shlex.split(text))
            image.env |= {name: Template(value).substitute(image.env) for name, value in pairs}
        elif instruction == "ARG":
            name, _, default = shlex.split(text)[0].partition("=")
            arguments[name] = self._arguments.get(name, default)
        elif instruction == "WORKDIR":
            image.path(text).mkdir(parents=True, exist_ok=True)
            image.workdir = text
        elif instruction == "USER":
            image.user = text
        elif instruction in _METADATA:
            image.metadata[instruction] = text
        else:
            sys.exit(f"{__file__} does not know the instruction {instruction}. Teach it.")

    def _copy(self, image: Image, *words: str) -> None:
        origin, (*sources, destination) = self._context, words
        if sources[0].startswith("--from="):
            origin = self.build(sources.pop(0).removeprefix("--from=")).root
        target = image.path(destination)
        for source in (origin / name.lstrip("/") for name in sources):
            into_folder = source.is_dir() or destination.endswith("/")
            (target if into_folder else target.parent).mkdir(parents=True, exist_ok=True)
            contents = f"{source}/." if source.is_dir() else source
            subprocess.run(["cp", "-a", "--no-preserve=ownership", contents, target], check=True)

    def _debian(self, reference: str) -> Image:
        if not (named := re.fullmatch(r"debian:([a-z]+)(-slim)?", reference)):
            sys.exit(f"debootstrap cannot stand in for the image {reference}.")
        suite, root = named[1], self._work / f"debian-{named[1]}"
        if not root.exists():
            partial = root.with_suffix(".partial")
            shutil.rmtree(partial, ignore_errors=True)
            command = ["debootstrap", "--variant=minbase", suite, partial, _apt_mirror(suite)]
            subprocess.run(["unshare", "--mount", *command], check=True)
            partial.rename(root)
        return Image(root)


def _stages(dockerfile: str) -> dict[str, tuple[str, list[Step]]]:
    """Each stage's parent and steps, by its name."""
    stages: dict[str, tuple[str, list[Step]]] = {}
    text = re.sub(r"(?m)^\s*#.*\n", "", dockerfile).replace("\\\n", "")
    for instruction, rest in (line.split(None, 1) for line in text.splitlines() if line.strip()):
        if instruction == "FROM":
            parent, _, name = rest.split()
            stages[name] = parent, (steps := [])
        else:
            steps.append((instruction, rest))
    return stages


def _copy_context(source: Path, target: Path) -> None:
    """Reads a .dockerignore that excludes everything, then lists paths and `**/` exceptions."""
    lines = (source / ".dockerignore").read_text().splitlines()
    everything, *rules = (line for line in lines if line and not line.startswith("#"))
    if everything != "*" or not all(rule.startswith(("!", "**/")) for rule in rules):
        sys.exit(f"{__file__} cannot read this form of .dockerignore. Teach it.")
    ignore = shutil.ignore_patterns(*(rule[3:] for rule in rules if rule.startswith("**/")))
    for name in (rule[1:] for rule in rules if rule.startswith("!")):
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        if (source / name).is_dir():
            shutil.copytree(source / name, target / name, ignore=ignore)
        else:
            shutil.copy(source / name, target / name)


def _apt_mirror(suite: str) -> str:
    query = ["apt-get", "indextargets", "--format", "$(REPO_URI)", f"Codename: {suite}"]
    mirrors = subprocess.check_output([*query, "Origin: Debian"], text=True).split()
    if not mirrors:
        sys.exit(f"This machine's apt has no source for Debian {suite}. Add one, and update.")
    return mirrors[0]


def _pip_settings() -> tuple[dict[str, str], dict[str, Path]]:
    """Where this machine's pip finds packages, as variables and the files that they name."""
    env, files = {}, {}
    for name, values in _pip_config():
        for index, value in enumerate(values):
            if value.startswith("/") and Path(value).exists():
                values[index] = _LENT + value
                files[values[index]] = Path(value)
        env["PIP_" + name.upper().replace("-", "_")] = " ".join(values)
    return env, files


def _pip_config() -> Iterator[tuple[str, list[str]]]:
    listing = subprocess.check_output([sys.executable, "-m", "pip", "config", "list"], text=True)
    wanted = ("index-url", "find-links", "cert", "proxy", "trusted-host", "default-timeout")
    # In reverse, so that the environment's settings come last and win.
    for key, value in (line.split("=", 1) for line in reversed(listing.splitlines())):
        if (name := key.rpartition(".")[2]) in wanted:
            yield name, ast.literal_eval(value).split()
