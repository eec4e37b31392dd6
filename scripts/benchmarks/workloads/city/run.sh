#!/bin/sh
# One walk through the city, with 12 ms of drawing between frames.
city walk "$2" "$CITY_BLOCKS" | replay "$CITY_READER" "$1" 12
