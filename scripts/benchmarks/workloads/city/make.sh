#!/bin/sh
# The synthetic city, in three files. scripts/bench puts its tools on the path.
exec city data "$1" "$CITY_BLOCKS"
