//go:build manpages

package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra/doc"

	"osdtarget/internal/cli"
)

// Built with this tag, the program only writes its man pages to a folder. The
// release uses it, and the real program stays free of a Markdown converter.
func init() {
	root := cli.Commands()
	root.DisableAutoGenTag = true
	if err := doc.GenManTree(root, &doc.GenManHeader{Section: "1", Source: "osdtarget", Manual: "osdtarget"}, os.Args[1]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(0)
}
