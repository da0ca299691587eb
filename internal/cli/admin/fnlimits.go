package admin

import (
	"errors"

	"github.com/spf13/cobra"

	"osdtarget/active"
	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/cli/usage"
)

// functionLimitFlags gives serve a flag for each limit.
func functionLimitFlags(command *cobra.Command, limits *active.Limits) {
	*limits = limits.WithDefaults()
	flags := command.Flags()
	flags.DurationVar(&limits.Time, "fn-max-time", limits.Time, "stop a function after this `DURATION`")
	flags.Var((*syntax.SizeFlag)(&limits.Memory), "fn-max-memory", "the `SIZE` that a function's memory may reach")
	flags.Var((*syntax.SizeFlag)(&limits.Output), "fn-max-output", "the `SIZE` that a function's output may reach")
	flags.Var((*syntax.SizeFlag)(&limits.Code), "fn-max-code", "the `SIZE` that a function's code may have")
	flags.IntVar(&limits.Runs, "fn-max-runs", limits.Runs, "run `N` functions at once; others wait")
	command.PreRunE = func(*cobra.Command, []string) error {
		err := limits.Check()
		if *limits != limits.WithDefaults() {
			err = errors.New("a function limit cannot be 0") // which would silently mean the default
		}
		if err != nil {
			return usage.Wrap(err)
		}
		return nil
	}
}
