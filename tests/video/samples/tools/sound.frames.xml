<?xml version="1.0" encoding="UTF-8"?>
<ffprobe>
    <frames>
        <frame media_type="video" pts_time="0.000000" pkt_size="1201" pict_type="I">
            <side_data_list>
                <side_data />
            </side_data_list>
        </frame>
        <frame media_type="audio" pts_time="0.000000" pkt_size="225"/>
        <frame media_type="video" pts_time="0.040000" pkt_size="53" pict_type="B"/>
        <frame media_type="video" pts_time="0.080000" pkt_size="70" pict_type="B"/>
        <frame media_type="video" pts_time="0.120000" pkt_size="101" pict_type="P"/>
        <frame media_type="audio" pts_time="0.128000" pkt_size="123"/>
        <frame media_type="video" pts_time="0.160000" pkt_size="28" pict_type="B"/>
        <frame media_type="video" pts_time="0.200000" pkt_size="46" pict_type="P"/>
        <frame media_type="video" pts_time="0.240000" pkt_size="639" pict_type="I"/>
        <frame media_type="audio" pts_time="0.256000" pkt_size="133"/>
        <frame media_type="video" pts_time="0.280000" pkt_size="39" pict_type="B"/>
        <frame media_type="video" pts_time="0.320000" pkt_size="46" pict_type="B"/>
        <frame media_type="video" pts_time="0.360000" pkt_size="90" pict_type="P"/>
        <frame media_type="audio" pts_time="0.384000" pkt_size="171"/>
        <frame media_type="video" pts_time="0.400000" pkt_size="46" pict_type="B"/>
        <frame media_type="video" pts_time="0.440000" pkt_size="83" pict_type="P"/>
        <frame media_type="video" pts_time="0.480000" pkt_size="663" pict_type="I"/>
        <frame media_type="video" pts_time="0.520000" pkt_size="31" pict_type="B"/>
        <frame media_type="video" pts_time="0.560000" pkt_size="37" pict_type="B"/>
        <frame media_type="video" pts_time="0.600000" pkt_size="97" pict_type="P"/>
        <frame media_type="video" pts_time="0.640000" pkt_size="45" pict_type="B"/>
        <frame media_type="video" pts_time="0.680000" pkt_size="81" pict_type="P"/>
        <frame media_type="video" pts_time="0.720000" pkt_size="497" pict_type="I"/>
    </frames>
</ffprobe>
