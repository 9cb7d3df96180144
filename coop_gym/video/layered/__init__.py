"""Quality layers in plain H.264: the codec, its rate control, and the PSNR of every layer. Needs PyAV."""
