"""`coop-gym profile`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...errors import InputError, require_extra
from ..common import JsonOption, number, print_json, print_table

if TYPE_CHECKING:
    from ...video import Profile


def command(
    file: Annotated[Path, typer.Argument(help="A clip that FFmpeg reads, raw .yuv, or a frame-size trace.")],
    out: Annotated[Path, typer.Option(help="The profile to write, such as clip.npz.")],
    bitrate: Annotated[
        str | None,
        typer.Option(help="The bits per second to code a clip at, such as 800k or 2M.", show_default="1.5M"),
    ] = None,
    gop: Annotated[
        str | None,
        typer.Option(
            help="The frame types in display order, for a clip or for a trace that has none.",
            show_default="IBPB for a clip, or IBBBPBBP with layers",
        ),
    ] = None,
    layers: Annotated[
        int | None, typer.Option(help="Code a clip as this many quality layers, up to 8.", show_default="1")
    ] = None,
    base_bitrate: Annotated[
        str | None, typer.Option(help="The first layer's bitrate. --bitrate is that of all layers together.")
    ] = None,
    fps: Annotated[
        str | None,
        typer.Option(
            help="The frame rate, such as 30 or 30000/1001. A clip's frames are dropped or repeated to fit.",
            show_default="the file's",
        ),
    ] = None,
    size: Annotated[
        str | None, typer.Option(help="The width and height of a raw file, such as 352x288.")
    ] = None,
    pixel_format: Annotated[
        str | None, typer.Option(help="The pixel format of a raw file.", show_default="yuv420p")
    ] = None,
    max_freeze: Annotated[
        int | None,
        typer.Option(min=1, help="The longest freeze to measure the PSNR of, in frames.", show_default="299"),
    ] = None,
    unit: Annotated[
        str | None, typer.Option(help="The unit of a trace's sizes, if it does not say: bits or bytes.")
    ] = None,
    order: Annotated[
        str | None, typer.Option(help="The order of a trace's rows, if it does not say: coding or display.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Turn a clip or a trace into a profile that a scenario can name as a user's video."""
    from ...files.output import archive_file, check_output_file
    from ...video.store import KIND, save_profile
    from ...video.traces import is_trace, read_trace

    if not file.is_file():
        raise InputError(f"{file} is not a file")
    check_output_file(out, archive_file(KIND), [file])
    rate = None if fps is None else _frame_rate(fps)
    if size is None and is_trace(file):
        clip_only = {
            "bitrate": bitrate,
            "layers": None if layers == 1 else layers,
            "base-bitrate": base_bitrate,
            "pixel-format": pixel_format,
            "max-freeze": max_freeze,
        }
        if given := [name for name, value in clip_only.items() if value is not None]:
            raise InputError(f"--{given[0]} applies to clips, and {file} is a trace, which is already coded")
        profile = read_trace(
            file, rate, gop=gop and gop.upper(), unit=unit and unit.lower(), order=order and order.lower()
        )
    else:
        if unit is not None or order is not None:
            raise InputError(
                f"--{'order' if unit is None else 'unit'} applies to traces, and {file} is a clip"
            )
        require_extra("video", "av")
        from ...video.build import profile_clip
        from ...video.clip import Source

        if pixel_format and size is None:
            raise InputError("--pixel-format describes a raw file, so it needs --size")
        profile = profile_clip(
            Source(file, None if size is None else _size(size), pixel_format or "yuv420p"),
            pattern=None if gop is None else gop.upper(),
            bitrate=_bitrate("--bitrate", bitrate),
            fps=rate,
            lags=None if max_freeze is None else max_freeze + 1,
            layers=1 if layers is None else layers,
            base_bitrate=_bitrate("--base-bitrate", base_bitrate),
        )
    save_profile(profile, out)
    summary = _summary(profile, out)
    print_json(summary) if as_json else _print_summary(summary)


def _bitrate(flag: str, text: str | None) -> float | None:
    if text is None:
        return None
    match = re.fullmatch(r"(\d+\.?\d*(?:e\d{1,2})?) ?([km]?)(?:bps|b/s)?", text.lower())
    if match is None:
        raise InputError(f"{flag} {text} is not a number of bits per second, such as 1500000, 800k or 2M")
    return float(match[1]) * {"": 1, "k": 1e3, "m": 1e6}[match[2]]


def _frame_rate(text: str) -> float:
    match = re.fullmatch(r"(\d+\.?\d*)(?:/([1-9]\d*))?", text)
    if match is None:
        raise InputError(f"--fps {text} is not a frame rate, such as 30, 29.97 or 30000/1001")
    return float(match[1]) / float(match[2] or 1)


def _size(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{1,9})x(\d{1,9})", text.lower())
    if match is None:
        raise InputError(f"--size {text} is not WIDTHxHEIGHT, such as 352x288")
    return int(match[1]), int(match[2])


def _summary(profile: "Profile", out: Path) -> dict[str, Any]:
    return {
        "out": str(out),
        "frames": profile.frames,
        "gop": profile.pattern,
        "fps": profile.fps,
        "bitrate": profile.bitrate,
        "psnr_db": None if profile.psnr is None else float(profile.psnr[..., 0].mean()),
        "measured": profile.measured,
        "mean_bits": profile.bits.mean(axis=0).tolist(),
        "values": profile.values.tolist(),
        "layers": profile.layers,
        "layer_bitrates": profile.layer_bitrates.tolist(),
        "layer_psnr_db": None if profile.layer_mean_psnr is None else profile.layer_mean_psnr.tolist(),
        "assumptions": list(profile.assumptions),
    }


def _print_summary(summary: dict[str, Any]) -> None:
    print("Wrote {out}: {frames} frames at {fps:.5g} Hz and {bitrate:,.0f} b/s.".format(**summary))
    if summary["psnr_db"] is not None:
        origin = "measured" if summary["measured"] else "as the trace states"
        print(f"Loss-free PSNR-Y, {origin}: {summary['psnr_db']:.2f} dB.")
    worth = [
        (number(bits, 0), number(value, 2))
        for bits, value in zip(summary["mean_bits"], summary["values"], strict=True)
    ]
    if summary["layers"] == 1:
        print_table(
            ["frame", "type", "mean bits", "value (dB)" if summary["measured"] else "assumed value (dB)"],
            ([j, kind, *worth[j]] for j, kind in enumerate(summary["gop"])),
        )
    else:
        steps = zip(summary["layer_bitrates"], summary["layer_psnr_db"], strict=True)
        print_table(
            ["layer", "mean bits per GOP", "value (dB)", "Mb/s up to it", "PSNR-Y up to it (dB)"],
            ([j, *worth[j], number(rate / 1e6), number(psnr, 2)] for j, (rate, psnr) in enumerate(steps)),
        )
    for assumption in summary["assumptions"]:
        print(f"Note: {assumption}")
