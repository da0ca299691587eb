package cdb

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"osdtarget/internal/cli/local"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/usage"
	"osdtarget/internal/tools/describe"
	"osdtarget/osdcmd/wire"
)

const cdbValueHelp = `A KEY is PAGE:NUMBER or a built-in name such as length, with root., partition.,
collection. or object. before it where the command leaves that open. In --get,
* stands for every page or number. The value of a PAGE:NUMBER is hex, unless it
is written KEY:string=TEXT, KEY:integer=N (8 bytes) or KEY:time=TIME (6 bytes).`

func Command(s *session.Session) *cobra.Command {
	command := usage.Parent("cdb", "Build any OSD command for sg_raw, or decode one", decodeCommand(s))
	command.Long = `Build any OSD command for sg_raw, or decode one. No target is needed.

Linux sends no OSD command as it is, so each goes through the target's tunnel.
'osdtarget cdb COMMAND' writes the tunnel's buffer to a file, and prints the shell
lines that send it, fetch the result and decode it. The lines use the device of
--target, or else whatever $` + session.TargetEnv + ` names when they run.`
	command.Example = `  osdtarget cdb create-partition -t /dev/sg2 | sh
  osdtarget cdb create-and-write -t /dev/sg2 -p 0x10000 --text hello --set name=greeting | sh
  osdtarget cdb query -t /dev/sg2 -p 0x10000 --where length=1..100 | sh
  osdtarget cdb decode command osd.submit`
	for _, action := range wire.Actions() {
		command.AddCommand(buildCommand(s, action))
	}
	return command
}

func buildCommand(s *session.Session, action wire.Action) *cobra.Command {
	draft := &draft{Request: wire.Request{CDB: wire.CDB{Action: action}}}
	var files string
	short := fmt.Sprintf("%v (%04Xh)", action, uint16(action))
	command := &cobra.Command{
		Use: describe.Word(action.String()), Short: short, Args: usage.ArgsFromUse,
		Long: "Build " + short + ". --partition takes an ID, and IDs are 0 unless given.\n\n" + cdbValueHelp,
		RunE: func(command *cobra.Command, _ []string) error {
			if draft.dataFile != "" {
				err := local.Read(command.Context(), s, local.Source{Path: draft.dataFile, Size: -1}, func(r io.Reader) (err error) {
					draft.Data, err = io.ReadAll(io.LimitReader(r, sgRawLimit+1))
					return local.FileError(err)
				})
				if err != nil {
					return err
				}
			}
			inner, err := draft.build(s.PartitionRef, command.Flags())
			if err != nil {
				return err
			}
			return printScript(s, files, describe.Line(&draft.Request), inner)
		},
	}
	draft.addFlags(command.Flags())
	command.Flags().StringVar(&files, "files", "osd", "keep the buffer in `NAME`.submit, and the results in NAME.reply, .sense and .log")
	return command
}
