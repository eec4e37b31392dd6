#!/bin/sh
# A B+-tree of 256 MiB in one file. scripts/bench puts its tools on the path.
mkdir -p "$1" && exec btree make "$1/tree"
