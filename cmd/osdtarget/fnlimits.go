package main

import (
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"osdtarget/active"
)

// sizeFlag is a flag that takes a size such as 10MiB.
type sizeFlag int64

func (f *sizeFlag) Set(text string) error {
	n, err := parseSize(text)
	*f = sizeFlag(n)
	return err
}

func (f *sizeFlag) String() string {
	if *f == 0 {
		return "0"
	}
	return strings.ReplaceAll(size(int64(*f)), " ", "")
}

func (*sizeFlag) Type() string { return "SIZE" }

// functionLimitFlags gives serve a flag for each limit.
func functionLimitFlags(command *cobra.Command, limits *active.Limits) {
	*limits = limits.WithDefaults()
	flags := command.Flags()
	flags.DurationVar(&limits.Time, "fn-max-time", limits.Time, "stop a function after this `DURATION`")
	flags.Var((*sizeFlag)(&limits.Memory), "fn-max-memory", "the `SIZE` that a function's memory may reach")
	flags.Var((*sizeFlag)(&limits.Output), "fn-max-output", "the `SIZE` that a function's output may reach")
	flags.Var((*sizeFlag)(&limits.Code), "fn-max-code", "the `SIZE` that a function's code may have")
	flags.IntVar(&limits.Runs, "fn-max-runs", limits.Runs, "run `N` functions at once; others wait")
	command.PreRunE = func(*cobra.Command, []string) error {
		err := limits.Check()
		if *limits != limits.WithDefaults() {
			err = errors.New("a function limit cannot be 0") // which would silently mean the default
		}
		if err != nil {
			return usageError{err}
		}
		return nil
	}
}
