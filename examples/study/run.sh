#!/bin/sh
# A whole study from the shell. It writes runs.csv, summary.csv, indices.csv and report.html in the current folder.
set -e
here=$(dirname "$0")

smc-post sample --dist-file "$here/inputs.toml" -n 200 --seed 0 -o runs.csv
python "$here/simulator.py" runs.csv
smc-post summary runs.csv --failed predict --prob "margin<2.2" -o summary.csv --report report.html
smc-post sensitivity runs.csv --failed predict -o indices.csv
