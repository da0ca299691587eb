package cdb

import (
	"encoding/hex"
	"errors"
	"math"
	"strings"

	"osdtarget/internal/cli/syntax"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

func (d *draft) setInnerCDB(text string) error {
	cdb, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	if err != nil || d.SetInnerCDB(cdb) != nil {
		return errors.New("give 1 to 16 bytes in hex, such as 120000006000")
	}
	return nil
}

var inFlagSpelling = strings.NewReplacer(" ", "-", "_", "-")

func (d *draft) setTaskFunction(text string) error {
	code, err := syntax.Number(text, math.MaxUint8)
	for named := range uint64(math.MaxUint8) {
		if strings.EqualFold(inFlagSpelling.Replace(scsi.TaskFunction(named).String()), inFlagSpelling.Replace(text)) {
			code, err = named, nil
		}
	}
	if err != nil {
		return errors.New("give a number up to 255, or abort-task, abort-task-set, clear-task-set, logical-unit-reset, " +
			"i-t-nexus-reset, clear-aca, query-task, query-task-set or query-unit-attention")
	}
	d.SetTaskRequest(wire.TaskRequest{Function: scsi.TaskFunction(code), Tag: d.Address})
	return nil
}
