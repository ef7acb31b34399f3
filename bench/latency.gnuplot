# Latency against calls, as SVG. The argument is a file of two blocks, down and up, whose rows are:
# calls, the median, the 99th percentile, and 1 if the run passed.
set terminal svg size 720,400 font "sans-serif,13" background "white"
set title "From the packet that completed a frame to its output: P25, one worker"
set xlabel "calls talking at once"
set ylabel "milliseconds"
set xrange [0:*]
set yrange [0:*]
set grid linecolor "#d0d0d0"
set key below
down = "#1f6fb2"
up = "#d9731a"
plot ARG1 index 0 using 1:3 with linespoints linewidth 2 pointtype 7 linecolor rgb down title "down, 99%", \
     ARG1 index 0 using 1:2 with lines dashtype 2 linecolor rgb down title "down, median", \
     ARG1 index 1 using 1:3 with linespoints linewidth 2 pointtype 7 linecolor rgb up title "up, 99%", \
     ARG1 index 1 using 1:2 with lines dashtype 2 linecolor rgb up title "up, median", \
     ARG1 using 1:($4 > 0 ? NaN : $3) with points pointtype 2 pointsize 1.5 linecolor "black" title "failed"
