#!/bin/sh
# Writes the samples in tools/, from FFmpeg's test pattern. Last run with FFmpeg 5.1, x264 0.164 and x265 3.5.
set -e
cd "$(dirname "$0")" && rm -rf tools && mkdir tools && cd tools
ffmpeg -v error -f lavfi -i testsrc2=s=64x64:r=25 -frames:v 19 -pix_fmt yuv420p in.y4m
gop="--keyint 6 --min-keyint 6 --no-scenecut --bframes 2 --b-adapt 0 --crf 35"

x264 $gop --b-pyramid none --no-asm --verbose --psnr -o closed.264 in.y4m 2>closed.x264.log
x264 $gop --open-gop --fps 50 --no-asm --verbose -o open.264 in.y4m 2>open.x264.log
x265 $gop --no-info --no-b-pyramid --no-open-gop --psnr --csv closed.x265.csv --csv-log-level 1 -o closed.hevc --input in.y4m
x265 $gop --no-info --csv open.x265.csv --csv-log-level 1 -o open.hevc --input in.y4m
ffmpeg -v error -i in.y4m -c:v mpeg4 -q:v 20 -g 6 -bf 2 -psnr -vstats_version 1 -vstats_file mpeg4.vstats1.log mpeg4.avi
ffmpeg -v error -i in.y4m -f lavfi -i sine=r=8000:d=0.5 -b:a 8k -c:v libx264 -crf 35 \
    -x264-params keyint=6:scenecut=0:bframes=2:b-adapt=0:b-pyramid=none -vstats_file sound.vstats2.log sound.mp4
rm in.y4m

entries="frame=media_type,pts_time,pkt_size,pict_type:packet=codec_type,pts_time,size,flags"
for form in default default=nw=1 default=nk=1 default=nw=1:nk=1 compact compact=p=0 flat ini json=c=1 xml; do
    name=$(echo "$form" | sed 's/=[01]//g; s/[=:]/-/g')
    ffprobe -v error -show_entries "${entries%:*}" -of "$form" sound.mp4 >"sound.frames.$name"
    ffprobe -v error -show_entries "${entries#*:}" -of "$form" sound.mp4 >"sound.packets.$name"
done
ffprobe -v error -show_frames -of csv sound.mp4 >sound.frames.csv
ffprobe -v error -show_frames -show_streams -pretty -of csv=p=0 sound.mp4 >sound.frames.csv-pretty
ffprobe -v error -show_packets -of csv sound.mp4 >sound.packets.csv
ffprobe -v error -show_entries packet=pts_time,size,flags -of csv sound.mp4 >unlabelled.csv
ffprobe -v error -show_frames -of csv mpeg4.avi >mpeg4.frames.csv
ffprobe -v error -show_frames -of csv closed.264 >closed.frames.csv
ffprobe -v error -show_packets -of csv closed.264 >untimed.csv
