<?xml version="1.0" encoding="UTF-8"?>
<ffprobe>
    <packets>
        <packet codec_type="audio" pts_time="-0.128000" size="239" flags="KD">
            <side_data_list>
                <side_data />
            </side_data_list>
        </packet>
        <packet codec_type="video" pts_time="0.000000" size="1201" flags="K_"/>
        <packet codec_type="video" pts_time="0.120000" size="101" flags="__"/>
        <packet codec_type="audio" pts_time="0.000000" size="225" flags="K_"/>
        <packet codec_type="video" pts_time="0.040000" size="53" flags="__"/>
        <packet codec_type="video" pts_time="0.080000" size="70" flags="__"/>
        <packet codec_type="video" pts_time="0.200000" size="46" flags="__"/>
        <packet codec_type="audio" pts_time="0.128000" size="123" flags="K_"/>
        <packet codec_type="video" pts_time="0.160000" size="28" flags="__"/>
        <packet codec_type="video" pts_time="0.240000" size="639" flags="K_"/>
        <packet codec_type="video" pts_time="0.360000" size="90" flags="__"/>
        <packet codec_type="audio" pts_time="0.256000" size="133" flags="K_"/>
        <packet codec_type="video" pts_time="0.280000" size="39" flags="__"/>
        <packet codec_type="video" pts_time="0.320000" size="46" flags="__"/>
        <packet codec_type="video" pts_time="0.440000" size="83" flags="__"/>
        <packet codec_type="audio" pts_time="0.384000" size="171" flags="K_"/>
        <packet codec_type="video" pts_time="0.400000" size="46" flags="__"/>
        <packet codec_type="video" pts_time="0.480000" size="663" flags="K_"/>
        <packet codec_type="video" pts_time="0.600000" size="97" flags="__"/>
        <packet codec_type="video" pts_time="0.520000" size="31" flags="__"/>
        <packet codec_type="video" pts_time="0.560000" size="37" flags="__"/>
        <packet codec_type="video" pts_time="0.680000" size="81" flags="__"/>
        <packet codec_type="video" pts_time="0.640000" size="45" flags="__"/>
        <packet codec_type="video" pts_time="0.720000" size="497" flags="K_"/>
    </packets>
</ffprobe>
