// Habits does what ordinary Go programs do. Its argument chooses what.
package main

import (
	"fmt"
	"os"
	"time"
)

var kept [][]byte

func main() {
	switch os.Args[1] {
	case "nap":
		before := time.Now()
		time.Sleep(1000 * time.Hour)
		fmt.Println(time.Since(before).Round(time.Minute), time.Now().UTC().Format(time.DateOnly))
	case "relay":
		numbers, timeout := make(chan int), time.After(time.Second)
		go func() {
			for i := range 100_000 {
				numbers <- i
			}
		}()
		for range 100_000 {
			select {
			case <-numbers:
			case <-timeout:
				os.Exit(1)
			}
		}
	case "hog":
		for {
			kept = append(kept, make([]byte, 16<<20))
		}
	case "panic":
		fmt.Println(os.Args[9])
	case "list":
		entries, _ := os.ReadDir("/osd/text/0")
		for _, entry := range entries {
			text, err := os.ReadFile("/osd/text/0/" + entry.Name())
			fmt.Printf("%s=%s %v\n", entry.Name(), text, err)
		}
	case "read":
		content, err := os.ReadFile(os.Args[2])
		fmt.Printf("%q %v", content, err == nil)
	}
}
