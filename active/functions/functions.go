// Package functions holds example functions, one in each folder:
//
//   - upper, in Go, is a plain filter;
//   - linecount, in Go, tells its input objects apart and reads their attributes;
//   - cselect, in C, shows how to scan fast.
//
// "osdtarget fn register" builds any of them. See docs/functions.md.
package functions

import _ "embed" // for CSelect

// CSelect is the source of cselect, which "osdtarget bench" builds and times.
//
//go:embed cselect/cselect.c
var CSelect string
