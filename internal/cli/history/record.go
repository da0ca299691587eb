package history

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/local"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/cli/usage"
	"osdtarget/internal/tools/describe"
	"osdtarget/osdcmd/wire"
)

func RecordCommand(s *session.Session) *cobra.Command {
	command := usage.Parent("record", "Write and read an object's records, on conditions",
		recordWriteCommand(s), recordReadCommand(s), recordResetCommand(s), recordProbeCommand(s), recordApplyCommand(s))
	command.Aliases = []string{"records"}
	command.Long = command.Short + `.

Beside its data, every object has forks of records. A record has a key, a version and
data, and starts empty at version 0. KEYS is a number, a range such as 5..9 or 5.., or all.`
	command.Example = `  osdtarget record write index 7 --text run7.dat --if-below 1 --create
  osdtarget record read index
  osdtarget record apply index 'check 7 version=1' 'write 8 text=run7.dat' 'reset 7'`
	return command
}

// recordOp returns the client's form of an operation on one object.
func recordOp(object *client.Object, op wire.RecordOp) (r client.RecordOp) {
	fork, keys := object.Fork(op.Fork), client.Keys{First: op.First, Count: op.Count}
	switch {
	case op.Code == wire.WriteRecords:
		r = fork.Write(keys, op.Data)
	case op.Code == wire.ReadRecords:
		r = fork.Read(keys)
	case op.Code == wire.ProbeRecords:
		r = fork.Probe(keys)
	case op.Code == wire.CheckRecords:
		r = fork.Check(keys, op.Version)
	case op.Level == wire.OfForks:
		r = object.ResetForks(keys)
	default:
		r = fork.Reset(keys)
	}
	switch op.Condition {
	case wire.IfAllOlder:
		return r.IfBelow(op.Version)
	case wire.UntilNotOlder:
		return r.WhileBelow(op.Version)
	case wire.Unconditional:
		return r.AtVersion(op.Version)
	}
	return r
}

// applyRecords runs operations as one command, and makes it durable.
func applyRecords(ctx context.Context, s *session.Session, object *client.Object, ops ...wire.RecordOp) ([]wire.RecordResult, error) {
	var all []client.RecordOp
	for _, op := range ops {
		all = append(all, recordOp(object, op))
	}
	results, err := s.OSD.Apply(ctx, all...)
	if err != nil {
		return nil, explainCondition(err, len(ops))
	}
	return results, object.Flush(ctx)
}

func explainCondition(err error, ops int) error {
	failed, ok := errors.AsType[*client.ConditionError](err)
	switch {
	case !ok:
		return err
	case ops > 1:
		return fmt.Errorf("the condition of operation %d failed, so nothing was changed: %w", failed.Op+1, err)
	}
	return fmt.Errorf("the condition failed: %w", err)
}

func changeRecords(ctx context.Context, s *session.Session, object *client.Object, op wire.RecordOp, sentence func(wire.RecordResult) string) error {
	results, err := applyRecords(ctx, s, object, op)
	if err != nil {
		return err
	}
	r := results[0]
	result, rest := output.Fields{"id": object.ID().String(), "count": r.Count, "version": r.Version, "stopped_at": nil}, ""
	if r.Stopped {
		result["stopped_at"], rest = r.Next, fmt.Sprintf(", and stopped at %d", r.Next)
	}
	s.Report(result, "%s%s", sentence(r), rest)
	return nil
}

func recordWriteCommand(s *session.Session) *cobra.Command {
	command := &cobra.Command{Use: "write OBJECT KEYS [FILE]", Short: "Divide a file, standard input or --text equally among records"}
	op := syntax.NewRecordOp(wire.WriteRecords, command.Flags())
	create := command.Flags().Bool("create", false, "create an object with this name if there is none")
	return s.Connected(command, func(ctx context.Context, args []string) (err error) {
		if err := syntax.RecordKeys(op, args[1]); err != nil {
			return err
		}
		if !command.Flags().Changed("text") {
			op.Data, err = local.ReadCommandData(ctx, s, args[2:], "write in parts")
		} else if len(args) > 2 {
			err = usage.Errorf("give FILE or --text, not both")
		}
		if err != nil {
			return err
		}
		if op.Count == 0 || uint64(len(op.Data))%op.Count != 0 {
			return usage.Errorf("%s cannot be divided equally among the records %s", output.Count(len(op.Data), "byte"), args[1])
		}
		object, err := s.FindObject(ctx, args[0])
		if name, _ := session.SplitRef(args[0]); errors.Is(err, client.ErrNotExist) && name != "" {
			if err = fmt.Errorf("%w; --create makes it", err); *create {
				object, _, err = s.Partition.EnsureObject(ctx, name, nil)
			}
		}
		if err != nil {
			return err
		}
		return changeRecords(ctx, s, object, *op, func(r wire.RecordResult) string {
			return fmt.Sprintf("Wrote %s at version %d", output.Count(r.Count, "record"), r.Version)
		})
	})
}

func recordResetCommand(s *session.Session) *cobra.Command {
	command := &cobra.Command{Use: "reset OBJECT KEYS", Short: "Take records back to no data and version 0"}
	op := syntax.NewRecordOp(wire.ResetRecords, command.Flags())
	forks := command.Flags().Bool("forks", false, "KEYS names whole forks")
	command.MarkFlagsMutuallyExclusive("fork", "forks")
	return s.OnObject(command, func(ctx context.Context, object *client.Object, args []string) error {
		noun := "record"
		if *forks {
			op.Level, noun = wire.OfForks, "fork"
		}
		if err := syntax.RecordKeys(op, args[1]); err != nil {
			return err
		}
		return changeRecords(ctx, s, object, *op, func(r wire.RecordResult) string { return "Reset " + output.Count(r.Count, noun) })
	})
}

func recordApplyCommand(s *session.Session) *cobra.Command {
	return s.OnObject(&cobra.Command{
		Use: "apply OBJECT OPERATION...", Short: "Run several operations as one step, all or none",
		Long:    "Run several operations as one step, all or none.\n\n" + syntax.RecordOpHelp,
		Example: "  osdtarget record apply index 'check 7 version=1' 'write 8 if-below=1 text=run7.dat' 'reset 7'",
	}, func(ctx context.Context, object *client.Object, args []string) error {
		ops, err := syntax.Each(args[1:], func(text string) (wire.RecordOp, error) { return syntax.RecordOp(text, false) })
		if err != nil {
			return err
		}
		results, err := applyRecords(ctx, s, object, ops...)
		if fields := describe.RecordResults(results); err == nil {
			s.Report(fields, "%v", fields)
		}
		return err
	})
}
