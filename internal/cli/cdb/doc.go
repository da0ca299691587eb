// Package cdb has the command that builds raw OSD commands for sg_raw, and decodes
// commands, replies and sense data. It never connects to a target, so it knows
// attributes only by their numbers and built-in names.
//
// It has a subcommand for each of [wire.Actions], whose [wire.Traits] decide
// most of its flags.
package cdb
