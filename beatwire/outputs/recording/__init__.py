"""`--record DIR`: each stream's signal, annotations and events, in files that survive a crash."""

from beatwire.outputs.recording.recorder import Recorder

__all__ = ["Recorder"]
