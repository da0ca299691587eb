package describe

import "strings"

// Word returns a name from the standard as the command line spells it: "create-and-write" for "CREATE AND WRITE".
func Word(name string) string { return strings.ToLower(strings.ReplaceAll(name, " ", "-")) }
