// Linecount is a function that prints a row for each of its input objects: the
// ID, the number of lines, and the attributes that its arguments name.
//
//	osdtarget fn register active/functions/linecount
//	osdtarget fn run linecount collection:may -- name catalyst
//
// Standard input has all the objects' bytes with nothing between them. The
// folder /osd says where each one ends, and holds its attributes.
package main

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log"
	"os"
	"strings"
)

func main() {
	log.SetFlags(0)
	inputs, err := os.ReadFile("/osd/inputs")
	check(err)
	in, out := bufio.NewReaderSize(os.Stdin, 256<<10), bufio.NewWriter(os.Stdout)
	block, index := make([]byte, 64<<10), 0
	for line := range strings.Lines(string(inputs)) {
		var partition, id string
		var offset, length int64
		_, err := fmt.Sscan(line, &partition, &id, &offset, &length)
		check(err)

		lines := 0
		for length > 0 {
			n, err := io.ReadFull(in, block[:min(length, int64(len(block)))])
			check(err)
			lines += bytes.Count(block[:n], []byte{'\n'})
			length -= int64(n)
		}
		fmt.Fprint(out, id, "\t", lines)
		for _, key := range os.Args[1:] {
			fmt.Fprint(out, "\t", text(index, key))
		}
		fmt.Fprintln(out)
		index++
	}
	check(out.Flush())
}

// text returns an attribute of the object on that line of /osd/inputs, or "-" if it has none.
func text(index int, key string) string {
	value, err := os.ReadFile(fmt.Sprintf("/osd/text/%d/%s", index, key))
	if errors.Is(err, fs.ErrNotExist) {
		return "-"
	}
	check(err)
	return string(value)
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
