// Package local reads the files that a user names, where "-" is standard input.
// A read that waits on a pipe ends when the user interrupts it.
package local
