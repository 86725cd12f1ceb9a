# Draws the tables that the simulator leaves in build/simulate.
if (!exists("terminal")) terminal = "svg"
if (!exists("file")) file = "docs/devices.svg"
set terminal @terminal size 960,640 font "sans,11" background "white"
set output file
set datafile separator tab
set multiplot layout 2,2
set style fill solid noborder
set border 1
set xtics nomirror
set ytics nomirror scale 0
set grid xtics linecolor "#dddddd"
set xlabel "cost, in per cent of periodic reporting"
set yrange [*:*] reverse
set offsets 0, 0, 0.6, 0.6
set lmargin 19
set rmargin 3

names = "still adaptive grid austin"
array titles[4] = ["Still ranges and nearest queries", "Anchors on declared segments", \
                   "1,000 wandering ranges", "Austin's buses"]
do for [i = 1:4] {
    table = sprintf("build/simulate/%s.tsv", word(names, i))
    stats table every ::1 using ($2 + $3 + $4) nooutput
    set xrange [0:STATS_max * 1.18]
    set title titles[i]
    if (i == 2) { set key bottom right } else { unset key }
    plot table every ::1 using 2:0:(0):2:($0 - 0.35):($0 + 0.35):ytic(1) with boxxyerror linecolor "#0072b2" title "reports", \
         "" every ::1 using 2:0:2:($2 + $3):($0 - 0.35):($0 + 0.35) with boxxyerror linecolor "#56b4e9" title "guidance", \
         "" every ::1 using 2:0:($2 + $3):($2 + $3 + $4):($0 - 0.35):($0 + 0.35) with boxxyerror linecolor "#e69f00" title "probes", \
         "" every ::1 using ($2 + $3 + $4):0:(sprintf("%.1f", $2 + $3 + $4)) with labels left offset 0.5, 0 notitle
    set xrange [*:*]
}
unset multiplot
