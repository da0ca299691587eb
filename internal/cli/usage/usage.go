package usage

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
)

// Err matches every mistake in the command line.
var Err = errors.New("wrong usage")

// mistake is a mistake in the command line itself.
type mistake struct{ error }

func (mistake) Is(target error) bool { return target == Err }

// Wrap marks an error as a mistake in the command line.
func Wrap(err error) error { return mistake{error: err} }

// Errorf is [fmt.Errorf] for a mistake in the command line.
func Errorf(format string, args ...any) error { return Wrap(fmt.Errorf(format, args...)) }

// Parent returns a command that only holds others. Left to itself, cobra would
// answer a mistyped one with help and success.
func Parent(name, short string, children ...*cobra.Command) *cobra.Command {
	command := &cobra.Command{
		Use: name, Short: short, SuggestionsMinimumDistance: 2,
		Args: func(command *cobra.Command, args []string) error {
			if len(args) == 0 {
				return nil
			}
			if guesses := command.SuggestionsFor(args[0]); len(guesses) > 0 {
				return Errorf("unknown command %q; did you mean %s?", args[0], strings.Join(guesses, " or "))
			}
			return Errorf("unknown command %q", args[0])
		},
		RunE: func(command *cobra.Command, _ []string) error { return command.Help() },
	}
	command.AddCommand(children...)
	return command
}

// ArgsFromUse checks the number of arguments against the command's own usage line.
func ArgsFromUse(command *cobra.Command, args []string) error {
	words := strings.Fields(command.Use)[1:]
	if len(args) < len(words) && !strings.ContainsAny(words[len(args)], "[]") {
		return Errorf("%s is missing", strings.TrimSuffix(words[len(args)], "..."))
	}
	if len(args) > len(words) && !strings.Contains(command.Use, "...") {
		if command.Flags().Lookup("dir") != nil {
			return Errorf("unexpected argument %q; a folder goes after --dir", args[len(words)])
		}
		return Errorf("unexpected argument %q", args[len(words)])
	}
	return nil
}
