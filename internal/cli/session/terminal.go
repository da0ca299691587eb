package session

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"osdtarget/internal/cli/output"
)

func YesFlag(command *cobra.Command, yes *bool) {
	command.Flags().BoolVarP(yes, "yes", "y", false, "do not ask first")
}

// Confirm gets leave for a step that destroys data: from --yes, or by asking on a terminal.
func (s *Session) Confirm(ctx context.Context, yes bool, format string, args ...any) error {
	if yes {
		return nil
	}
	effect := fmt.Sprintf(format, args...)
	if !output.IsTerminal(s.Stdin) {
		return fmt.Errorf("this %s; add --yes to go ahead", effect)
	}
	fmt.Fprintf(s.Stderr, "This %s. Go ahead? [y/N] ", effect)
	answer, _ := bufio.NewReader(Interruptible(ctx, s.Stdin)).ReadString('\n')
	answer = strings.ToLower(strings.TrimSpace(answer))
	if answer == "y" || answer == "yes" {
		return nil
	}
	return errors.Join(ctx.Err(), errors.New("nothing was changed"))
}

// Interruptible returns a reader that stops waiting for r when ctx ends.
func Interruptible(ctx context.Context, r io.Reader) io.Reader {
	reader, writer := io.Pipe()
	stop := context.AfterFunc(ctx, func() { writer.CloseWithError(ctx.Err()) })
	go func() {
		defer stop()
		_, err := io.Copy(writer, r)
		writer.CloseWithError(err)
	}()
	return reader
}
