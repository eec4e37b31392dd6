#!/bin/sh
# Sixty range queries, with 12 ms of work after each.
exec btree walk "$1/tree" "$2"
