from rtspd.io.xdf import XdfWriter


def write_xdf(recording, path):
    with XdfWriter(path) as writer:
        signal = writer.add_stream(
            "amp", "EEG", recording.channels, recording.sample_rate, unit="microvolts"
        )
        writer.write(signal, recording.samples, recording.timestamps)
        cues = writer.add_stream("cues", "Markers", ["cue"], 0, "string")
        for marker in recording.markers:
            writer.write(cues, [[marker.label]], [marker.time])
