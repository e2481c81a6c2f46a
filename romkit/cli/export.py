"""`romkit export`."""

from pathlib import Path

from romkit.cli.process import is_first
from romkit.errors import InputError
from romkit.export.fmu import write_fmu
from romkit.export.library import PREFIX, write_c
from romkit.export.page import write_page
from romkit.kernels.compiler import zig
from romkit.model import load
from romkit.ownership import is_model
from romkit.writing import prepare_folder, refuse_foreign


def export_model(
    path: Path, to: str, out: Path, fmi: str | None, name: str | None, extrapolate: bool
) -> None:
    """Write a saved model in another form."""
    if to != "fmu" and (fmi or extrapolate):
        raise InputError(f"{'--fmi' if fmi else '--extrapolate'} is only for --to fmu")
    if out.exists() and out.is_dir() != (to == "c"):
        raise InputError(
            f"--out must be a {'folder' if to == 'c' else 'file'} for --to {to}, and {out} is not"
        )
    if is_model(out):
        raise InputError(f"--out would overwrite the model {out}")
    if not is_first():
        return
    model = load(path)
    if to == "c":
        *first, last = write_c(model._readout, out, name or PREFIX)
        kept = "; example.c is not romkit's own, and stays as it is" * (last != "example.c")
        print(f"Wrote {', '.join(first)} and {last} in {out}{kept}. There: cc -O2 *.c -lm")
        return
    refuse_foreign([out])
    prepare_folder(out.parent)
    if to == "fmu":
        labels = model.info.get("view", {}).get("labels", {})
        platforms = write_fmu(model._readout, labels, out, name or out.stem, int(fmi or 2), extrapolate)
        about = f"binaries for {', '.join(platforms)}" + "; the extra [export] adds other systems" * (
            not zig()
        )
    else:
        about = "with the field" if write_page(model, out, name or out.stem) else "without a field"
    print(f"Wrote {out}: {out.stat().st_size / 1e6:.1f} MB, {about}")
