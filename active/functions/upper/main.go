// Upper is a function that turns ASCII letters to upper case.
//
//	osdtarget fn register active/functions/upper
//	osdtarget fn run upper notes.txt
//
// A function is an ordinary program, so "go run" tries it without a device.
package main

import (
	"errors"
	"io"
	"log"
	"os"
)

func main() {
	log.SetFlags(0)
	// Every read and write leaves the sandbox, so large ones are much faster.
	block := make([]byte, 256<<10)
	for {
		n, err := os.Stdin.Read(block)
		if errors.Is(err, io.EOF) {
			return
		}
		for i, b := range block[:n] {
			if 'a' <= b && b <= 'z' {
				block[i] = b - 'a' + 'A'
			}
		}
		if err == nil {
			_, err = os.Stdout.Write(block[:n])
		}
		if err != nil {
			log.Fatal(err) // the caller gets this as the reason, and none of the output
		}
	}
}
