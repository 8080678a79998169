#!/usr/bin/env bash
# Draw the manual's pictures again. `make pictures` calls this; it needs the results of `make run`, and Graphviz.
set -euo pipefail

shrinkcube plot "${RESULTS:-results}" --study two_stage n1=4 n2=12 q1=2 q2=2 t_theta=0.5 region=R2 \
    guess_ratio='0(0.1)5' k=0.1,0.3,0.5 --to docs/overview.png
shrinkcube estimate docs/examples/pumps.csv --guess-mean 1000 --within 1.5 --plot docs/best_possible.png >/dev/null
# One paper and one study with a fit keep the graph readable: each other paper and study adds rules of the same three kinds.
snakemake archive --rulegraph --config 'study=[two_stage,bootstrapped]' plugin=docs/examples/weibull_bootstrap.py |
    dot -Tsvg -Grankdir=LR -Gbgcolor=white >docs/rule_graph.svg
