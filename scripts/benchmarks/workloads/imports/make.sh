#!/bin/bash
# usage: make.sh DIR
#
# Debian's scientific Python libraries, compiled, with a folder for each as a package manager of a
# studio keeps them.
# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/../common.sh"

(($# == 1)) || usage 2
need python3-matplotlib python3-numpy python3-pandas python3-scipy

for library in PIL cycler.py dateutil fontTools kiwisolver matplotlib mpl_toolkits numpy packaging \
	pandas pyparsing pytz scipy six.py; do
	folder=$1/packages/${library%.py}
	mkdir -p "$folder"
	cp -rL "/usr/lib/python3/dist-packages/$library" "$folder"
done
# Some files among the libraries' tests are meant not to compile.
"$python" -m compileall -qq --invalidation-mode timestamp "$1/packages" || true
