// Package usage is about mistakes in the command line itself, such as a missing
// argument. Unlike other failures they exit with status 2, and point to --help.
package usage
