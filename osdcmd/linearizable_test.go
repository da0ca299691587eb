package osdcmd_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"osdtarget/internal/testing/model"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

const linearSessions = 4

// linearClients are several iSCSI sessions with one target that has a partition.
type linearClients struct {
	t        *testing.T
	sessions []scsi.Transport
}

func newLinearClients(t *testing.T) linearClients {
	c, target := linearClients{t: t}, newModelTarget(t)
	for range linearSessions {
		c.sessions = append(c.sessions, target.dial())
	}
	c.do(modelCommand(wire.CreatePartition, modelPartition, 0))
	return c
}

func (c linearClients) do(cmd model.Command) []byte {
	c.t.Helper()
	reply, err := model.Send(c.t.Context(), c.sessions[0], cmd)
	require.NoError(c.t, err)
	require.Nil(c.t, reply.Err, cmd)
	return reply.Data
}

// race sends each list of commands from a goroutine of its own. The clock of
// the history is a counter, so that it orders calls and returns exactly.
func (c linearClients) race(scripts [][]model.Command) []porcupine.Operation {
	var clock atomic.Int64
	var group errgroup.Group
	histories := make([][]porcupine.Operation, len(scripts))
	for i, script := range scripts {
		group.Go(func() error {
			for _, cmd := range script {
				call := clock.Add(1)
				reply, err := model.Send(c.t.Context(), c.sessions[i%linearSessions], cmd)
				if err != nil {
					return err
				}
				histories[i] = append(histories[i], porcupine.Operation{ClientId: i, Input: cmd, Call: call, Output: reply, Return: clock.Add(1)})
			}
			return nil
		})
	}
	require.NoError(c.t, group.Wait())
	return slices.Concat(histories...)
}

// linearObject is the sequential specification of one object.
type linearObject struct {
	data, value   string
	swap, counter uint64
}

// linearGets ride on commands, so that each shows the whole state as one moment's.
var linearGets = []wire.AttrID{modelAttr, wire.UserLength, wire.UserSwapValue, wire.UserCounter, wire.CurrentAddress}

func (o linearObject) step(cmd model.Command, reply model.Reply) (bool, linearObject) {
	var data string
	var address uint64
	var code scsi.SenseCode
	if slices.ContainsFunc(cmd.Set, func(a wire.Attr) bool { return a.ID == wire.UserUsed }) {
		return reply.Err != nil && reply.Err.Code == scsi.InvalidFieldInList, o
	}
	switch cmd.Action {
	case wire.Read:
		data, code = o.data, scsi.ReadPastEnd
	case wire.Write:
		padded := o.data + string(make([]byte, max(0, int(cmd.Address+cmd.Length)-len(o.data))))
		o.data = padded[:cmd.Address] + string(cmd.Data) + padded[cmd.Address+cmd.Length:]
	case wire.Append:
		address, o.data = uint64(len(o.data)), o.data+string(cmd.Data)
	case wire.CompareAndSwap:
		if data = string(wire.UintValue(o.swap, 8)); o.swap == wire.Uint(cmd.Data[:8]) {
			o.swap = wire.Uint(cmd.Data[8:])
		}
	case wire.FetchAndAdd:
		data, o.counter = string(wire.UintValue(o.counter, 8)), o.counter+wire.Uint(cmd.Data)
	}
	for _, a := range cmd.Set {
		if a.ID == modelAttr {
			o.value = string(a.Value)
		} else {
			o.data = (o.data + string(make([]byte, wire.Uint(a.Value))))[:wire.Uint(a.Value)]
		}
	}
	want := []byte(data)
	if cmd.Get != nil {
		attrs := []wire.Attr{
			{ID: modelAttr, Value: []byte(o.value)}, modelNumber(wire.UserLength, uint64(len(o.data))),
			modelNumber(wire.UserSwapValue, o.swap), modelNumber(wire.UserCounter, o.counter), modelNumber(wire.CurrentAddress, address),
		}
		want = append(want, make([]byte, int(cmd.Retrieved.Offset)-len(want))...)
		want = wire.AppendAttrs(wire.AppendListHeader(want, wire.ValueList, wire.AttrsLen(attrs)), attrs)
	}
	ended := reply.Err == nil && code == 0 || reply.Err != nil && reply.Err.Code == code
	return ended && bytes.Equal(want, reply.Data), o
}

var linearModel = porcupine.Model{
	Init: func() any { return linearObject{} },
	Step: func(state, input, output any) (bool, any) {
		return state.(linearObject).step(input.(model.Command), output.(model.Reply))
	},
}

// linearCommand returns a random command, whose data and value are made of mark.
func linearCommand(rng *rand.Rand, id wire.ID, mark byte) model.Command {
	const span = 6000 // so that writes cross the edge of a page
	marks := func(most int) []byte { return bytes.Repeat([]byte{mark}, 1+rng.IntN(most)) }
	operand := func() []byte { return wire.UintValue(rng.Uint64N(3), 8) }
	actions := []wire.Action{wire.Read, wire.Read, wire.Write, wire.Write, wire.Append, wire.SetAttributes, wire.CompareAndSwap, wire.FetchAndAdd}
	c := modelCommand(actions[rng.IntN(len(actions))], modelPartition, id)
	switch c.Action {
	case wire.Read:
		c.Length, c.InLen = 4*span, 4*span // past the end, so it returns everything
	case wire.Write:
		c = modelWrite(id, rng.Uint64N(span), marks(span))
	case wire.Append:
		c.Data = marks(50)
		c.Length = uint64(len(c.Data))
	case wire.SetAttributes:
		c.Set = []wire.Attr{modelNumber(wire.UserLength, rng.Uint64N(2*span))}[:rng.IntN(2)]
	case wire.CompareAndSwap:
		c.Data, c.InLen = slices.Concat(operand(), operand()), 8
	case wire.FetchAndAdd:
		c.Data, c.InLen = operand(), 8
	}
	if c.Action == wire.SetAttributes || c.Action != wire.Read && rng.IntN(2) == 0 {
		c.Set = append(c.Set, wire.Attr{ID: modelAttr, Value: marks(20)})
	}
	if rng.IntN(10) == 0 {
		c.Set = append(c.Set, modelNumber(wire.UserUsed, 0)) // read-only: nobody may see any of this command
	}
	if rng.IntN(4) != 0 {
		c.Get = linearGets
		c.InLen = c.RetrieveAfter(c.InLen, 256)
	}
	return c
}

func TestLinearizable(t *testing.T) {
	const rounds, clients, commands = 5, 6, 30
	c := newLinearClients(t)
	for round := range uint64(rounds) {
		rng, id := rand.New(rand.NewPCG(round, 0)), wire.FirstID+wire.ID(round)
		c.do(modelCommand(wire.Create, modelPartition, id))
		scripts := make([][]model.Command, clients)
		for i := range clients * commands {
			scripts[i%clients] = append(scripts[i%clients], linearCommand(rng, id, byte(1+i)))
		}
		history := c.race(scripts)
		require.Equal(t, porcupine.Ok, porcupine.CheckOperationsTimeout(linearModel, history, time.Minute), "round %d", round)
	}
}

// The specification must be able to fail: here a READ sees a WRITE's data without its attribute.
func TestLinearizableRejectsTornWrite(t *testing.T) {
	c := newLinearClients(t)
	c.do(modelCommand(wire.Create, modelPartition, wire.FirstID))
	read := modelCommand(wire.Read, modelPartition, wire.FirstID)
	read.Length, read.Get = 8, linearGets
	read.InLen = read.RetrieveAfter(8, 256)
	history := c.race([][]model.Command{{modelWrite(wire.FirstID, 0, []byte("new")), read}})
	history[0].Return = history[1].Return
	require.True(t, porcupine.CheckOperations(linearModel, history))
	history[0].Input = modelWrite(wire.FirstID, 0, []byte("new"), wire.Attr{ID: modelAttr, Value: []byte("new")})
	require.False(t, porcupine.CheckOperations(linearModel, history))
}

func (c linearClients) number(partition, id wire.ID, attr wire.AttrID) uint64 {
	get := modelCommand(wire.GetAttributes, partition, id)
	get.Get = []wire.AttrID{attr}
	get.InLen = get.RetrieveAfter(0, 64)
	list, err := wire.ParseRetrieved(c.do(get))
	require.NoError(c.t, err)
	return wire.Uint(list.Attrs[0].Value)
}

// Each limit has room for exactly so many of the commands that race for it.
func TestLinearizableQuotas(t *testing.T) {
	const writers, commands, room, size = 8, 8, 37, 100
	data := bytes.Repeat([]byte{'q'}, size)
	// consume takes size bytes in one of five ways. The first object of the partition is there to be copied.
	consume := func(n int) model.Command {
		id := wire.FirstID + 1 + wire.ID(n%writers)
		c := modelWrite(id, uint64(n+1)*1000, data)
		switch n % 5 {
		case 1:
			c.Action, c.Address = wire.Append, 0
		case 2:
			c.Action, c.Object = wire.CreateAndWrite, 0
		case 3:
			c = modelCommand(wire.SetAttributes, modelPartition, id, wire.Attr{ID: wire.AttrID{Page: modelAttr.Page, Number: uint32(n)}, Value: data})
		case 4:
			c = modelCommand(wire.CopyUserObjects, modelPartition, 0)
			c.Sources = []wire.CopySource{{Partition: modelPartition, Object: wire.FirstID}}
		}
		return c
	}
	appending := func(int) model.Command {
		c := modelWrite(wire.FirstID, 0, data)
		c.Action = wire.Append
		return c
	}
	creating := func(action wire.Action, partition wire.ID) func(int) model.Command {
		return func(int) model.Command { return modelCommand(action, partition, 0) }
	}
	for _, test := range []struct {
		partition, object wire.ID
		quota, gauge      wire.AttrID
		limit             uint64
		command           func(n int) model.Command
	}{
		{0, 0, wire.RootCapacity, wire.RootUsed, (1 + room) * size, consume},
		{modelPartition, 0, wire.PartitionMaxUsed, wire.PartitionUsed, (1 + room) * size, consume},
		{modelPartition, wire.FirstID, wire.UserMaxLength, wire.UserLength, (1 + room) * size, appending},
		{modelPartition, 0, wire.PartitionMaxObjects, wire.PartitionObjects, 1 + writers + room, creating(wire.Create, modelPartition)},
		{0, 0, wire.RootMaxPartitions, wire.RootPartitions, 1 + room, creating(wire.CreatePartition, 0)},
	} {
		info, _ := test.quota.Info()
		t.Run(info.Name, func(t *testing.T) {
			c := newLinearClients(t)
			if test.quota == wire.RootCapacity {
				format := modelCommand(wire.FormatOSD, 0, 0)
				format.Length = test.limit
				c.do(format)
				c.do(modelCommand(wire.CreatePartition, modelPartition, 0))
			}
			for i := range wire.ID(1 + writers) {
				c.do(modelCommand(wire.Create, modelPartition, wire.FirstID+i))
			}
			c.do(modelWrite(wire.FirstID, 0, data))
			if info.Writable {
				c.do(modelCommand(wire.SetAttributes, test.partition, test.object, modelNumber(test.quota, test.limit)))
			}
			scripts := make([][]model.Command, writers)
			for n := range writers * commands {
				scripts[n%writers] = append(scripts[n%writers], test.command(n))
			}
			ends := map[string]int{}
			for _, op := range c.race(scripts) {
				end := "GOOD"
				if e := op.Output.(model.Reply).Err; e != nil {
					end = fmt.Sprintf("%X/%04X", uint8(e.Key), uint16(e.Code))
				}
				ends[end]++
			}
			require.Equal(t, map[string]int{"GOOD": room, "7/5507": writers*commands - room}, ends)
			require.Equal(t, test.limit, c.number(test.partition, test.object, test.gauge))
		})
	}
}
