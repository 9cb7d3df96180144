"""PSNR-Y of each frame at each layer, as an earlier GOP's last frame, and as mid-grey."""

import numpy as np

from ..measure import luma_psnr
from ..picture import grey_picture, luma
from .codec import LayeredBitstream, gops_of


def measure_layers(stream: LayeredBitstream, pattern: str, lags: int) -> tuple[np.ndarray, np.ndarray]:
    """`Profile.layer_psnr` for freezes of up to `lags` GOPs, and `Profile.grey_psnr`."""
    gops, layers, length = stream.sizes.shape
    layer_psnr, grey_psnr = np.empty((gops, length, 1 + lags, layers)), np.empty((gops, length))
    grey = luma(grey_picture(stream.clip.width, stream.clip.height))[None]

    def decoded(gop: int) -> np.ndarray:
        """(layers, gop_length, pixels)"""
        return np.array([[luma(picture) for picture in layer] for layer in stream.decode(gop % gops, layers)])

    # GOP g's last frames are in row g % lags. Around the loop, the clip's end precedes its start.
    frozen = np.empty((lags, layers, grey.size), np.uint8)
    for gop in range(-lags, 0):
        frozen[gop] = decoded(gop)[:, -1]
    for gop, sources in enumerate(gops_of(stream.clip, pattern)):
        own, rows = decoded(gop), (gop - np.arange(1, lags + 1)) % lags
        for j, source in enumerate(map(luma, sources)):
            layer_psnr[gop, j, 0] = luma_psnr(source, own[:, j].copy())
            layer_psnr[gop, j, 1:] = luma_psnr(source, frozen.reshape(-1, grey.size)).reshape(lags, -1)[rows]
            grey_psnr[gop, j] = luma_psnr(source, grey)[0]
        frozen[gop % lags] = own[:, -1]
    return layer_psnr, grey_psnr
