"""ACM against DBLP, about 9,900 nodes each, with all pairs allowed."""

from .common import data_folder, in_new_process, report


def run() -> None:
    if (data := data_folder()) is None:
        return
    a, b, truth = (str(data / "align/acm-dblp" / name) for name in ("ACM.txt", "DBLP.txt", "pos_pairs.npy"))
    done = in_new_process("", f"result = gm.match({a!r}, {b!r}).score({truth!r})")
    detail = ", ".join(f"{name} {value:.3f}" for name, value in done["result"].items())
    report("ACM and DBLP: peak GB", done["peak"] / 1e9, at_most=12, detail=f"{done['seconds']:.0f} s; {detail}")
