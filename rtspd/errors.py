"""The exception tree. Each message names the cause and the way out, and is shown as it is."""


class RtspdError(Exception):
    """Something that the user can put right, as opposed to a bug."""


class InputError(RtspdError, ValueError):
    """A value, array or request that cannot be used."""


class SettingsError(InputError):
    """An unknown or invalid setting."""


class ChannelError(InputError):
    """A stream or recording whose channels do not fit the model."""


class RecordingError(InputError):
    """A recording that is damaged, ambiguous or of an unknown kind."""


class ModelFileError(InputError):
    """A model file that is damaged, unsafe or from a later release."""


class DamagedFileError(InputError):
    """One of the service's own files, cut short or overwritten."""


class NotFoundError(RtspdError, LookupError):
    """No such file, model, stream, session or job."""


class ConflictError(RtspdError):
    """A request that the present state forbids, such as deleting a model in use."""


class LimitError(RtspdError):
    """A request beyond a documented limit."""


class UnavailableError(RtspdError):
    """An extra, a library or a device that this machine lacks."""
