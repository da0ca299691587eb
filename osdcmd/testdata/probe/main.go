// Probe prints what a function can see.
package main

import (
	"fmt"
	"io"
	"os"
)

func main() {
	first := make([]byte, 1)
	os.Stdin.Read(first)
	fmt.Printf("args %q env %q\n", os.Args[1:], os.Environ())
	for _, name := range []string{"/osd", "/osd/attrs", "/", "/osd/.."} {
		entries, _ := os.ReadDir(name)
		fmt.Println(name, entries)
	}
	for _, name := range []string{"/osd/inputs", "/osd/attrs/1/name", "/osd/attrs/1/0x10000:1", "/osd/attrs/1/shade",
		"/osd/attrs/2/name", "/etc/passwd", "/osd/../etc/passwd"} {
		content, err := os.ReadFile(name)
		fmt.Printf("%s %q %v\n", name, content, err == nil)
	}
	fmt.Println("written", os.WriteFile("/osd/inputs", first, 0o644) == nil, os.WriteFile("/osd/new", first, 0o644) == nil)
	rest, _ := io.ReadAll(os.Stdin)
	fmt.Printf("input %s%s\n", first, rest)
}
