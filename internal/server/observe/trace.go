// Package observe shows what a target does: as a log line for each command, and
// as Prometheus metrics with a health check. Both hang on [scsi.Target.Observe],
// so a target that uses neither pays nothing.
package observe

import (
	"fmt"
	"log/slog"
	"strings"

	"osdtarget/internal/tools/describe"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// Trace returns an observer that logs each command with its fields, result and time.
func Trace(log *slog.Logger) func(scsi.Event) {
	return func(e scsi.Event) {
		attrs := []any{"result", resultText(e.Result), "took", e.Took, "initiator", e.Initiator.Name}
		if e.Initiator.User != "" {
			attrs = append(attrs, "user", e.Initiator.User)
		}
		if n := len(e.Command.DataOut); n > 0 {
			attrs = append(attrs, "out", n)
		}
		if e.Result.DataInLen > 0 {
			attrs = append(attrs, "in", e.Result.DataInLen)
		}
		log.Info(commandText(e.Command), attrs...)
	}
}

func commandText(cmd *scsi.Command) string {
	var r wire.Request
	if len(cmd.CDB) == 0 || cmd.CDB[0] != wire.OperationCode {
		return fmt.Sprintf("%s cdb=%.16x", commandName(cmd), cmd.CDB)
	}
	if err := wire.ParseRequest(&r, cmd.CDB, cmd.DataOut); err != nil && r.Action == 0 {
		return fmt.Sprintf("%s cdb=%.16x", commandName(cmd), cmd.CDB)
	}
	return describe.Line(&r) // of a malformed command, as much as could be read
}

func resultText(result scsi.Result) string {
	sense, err := wire.ParseError(result.Sense)
	if err != nil {
		return result.Status.String()
	}
	var text strings.Builder
	text.WriteString(sense.Error())
	if sense.Field != 0 {
		fmt.Fprintf(&text, " at CDB byte %d", sense.Field)
	}
	for _, id := range sense.Attrs {
		fmt.Fprintf(&text, " in attribute %v", id)
	}
	return text.String()
}

// osdCDB returns the fields of an OSD command's CDB that name it.
func osdCDB(cmd *scsi.Command) (cdb wire.CDB, isOSD bool) {
	if len(cmd.CDB) != wire.CDBLen || cmd.CDB[0] != wire.OperationCode {
		return cdb, false
	}
	return wire.CDB{Action: wire.Action(wire.Uint(cmd.CDB[wire.FieldAction:][:2])), Options: wire.Options(cmd.CDB[wire.FieldOptions])}, true
}

// commandName is one of a fixed set, so that no initiator can make metrics without end.
func commandName(cmd *scsi.Command) string {
	if cdb, isOSD := osdCDB(cmd); isOSD && cdb.Action.Traits().Name != "" {
		return cdb.Action.String()
	}
	if len(cmd.CDB) > 0 && scsi.OperationName(cmd.CDB[0]) != "" {
		return scsi.OperationName(cmd.CDB[0])
	}
	return "UNKNOWN"
}
