// Package progress draws bars on standard error. Without a terminal it draws
// nothing, so a command uses a [Bar] without asking where its output goes.
package progress
