// Package cli assembles the osdtarget command line and runs it.
//
// The commands are in packages by subject: objects, search, history, fn, admin
// and cdb. Each command is a function that takes the run's session and returns
// a cobra command: flags in, a few calls to package client, output out. To add
// one, write that function in its subject, list it in root.go, and run the tests
// here with -update, which records its flags and JSON keys in testdata.
//
// The subjects do not import each other. What they share lies beneath them:
//
//	session   the run's flags, streams and connection; what a name refers to
//	bulk      many objects at once: folders, and work in parallel
//	listing   the flags and columns of ls and query
//	local     reading local files and standard input
//	progress  bars on a terminal
//	output    sentences, tables and JSON
//	syntax    what users type: sizes, assignments, conditions
//	usage     mistakes in the command line itself
//
// The tests here run whole command lines against a real target.
package cli
