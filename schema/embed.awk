# Turns migrations, given in order, into the items of a C array of strings.
FNR == 1 && NR > 1 { print "," }
{
	gsub(/["\\]/, "\\\\&")
	print "\"" $0 "\\n\""
}
