"""Beats, variability, a plot and a report from one ECG: `python examples/study_a_recording.py mitdb/208`."""

import sys

import beatwire

study = beatwire.analyze(sys.argv[1] if len(sys.argv) > 1 else "mitdb/208")

print(study)
print(study.beats["label"].value_counts())
print(study.episodes.groupby("kind")["duration"].agg(["count", "sum"]))
print("RMSSD in ms:", study.hrv()["rmssd"])
print(study.hrv(window=300)[["start", "mean_nn", "rmssd", "lf_hf"]])

# Ten seconds around the first ventricular beat, or else the first ten.
ventricular = study.beats.query("label == 'V'")["time"]
start = max(ventricular.min() - 5, 0) if len(ventricular) else 0
study.plot(start, start + 10).savefig("strip.png")

study.write_annotations("beats.bw")
print("Wrote strip.png, beats.bw and", study.report("report.html"))
