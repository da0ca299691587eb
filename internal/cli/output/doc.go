// Package output prints results, for a person or as JSON. A command gives each
// result in both forms, to [Printer.Report] or to a [Table], and --json chooses.
//
// Names and values come from other people. Pass them through [Quote] or [Escape],
// so that they cannot steer a terminal.
package output
