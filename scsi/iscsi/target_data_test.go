package iscsi

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"

	"osdtarget/scsi"
	"osdtarget/scsi/iscsi/internal/pdu"
)

const smallBursts = "InitialR2T=No MaxRecvDataSegmentLength=512 FirstBurstLength=1024 MaxBurstLength=1200"

// RFC 7143, sections 11.2.2, 11.3, 11.4, 11.7 and 11.8. A pipe hands over each write by itself.
func TestBidirectionalCommandBytes(t *testing.T) {
	for _, oneByteAtATime := range []bool{false, true} {
		p := servePipes(t, ServerConfig{}).connect()
		if oneByteAtATime {
			p.socket = trickle{p.socket}
		}
		p.start("")
		p.write(unhex(t, `
			01 e1 00 00  04 00 00 03  00000000 00000000
			00 00 00 aa  00 00 00 05  00 00 00 02  00 00 00 02
			c1 01 02 03  04 05 06 07  08 09 0a 0b  0c 0d 0e 0f
			00 03 01 00  10 11 00 00  00 05 02 00  00 00 00 20
			61 62 63 00`))
		p.expectBytes(unhex(t, `
			31 80 00 00  00 00 00 00  00000000 00000000
			00 00 00 aa  00 00 00 01  00 00 00 02  00 00 00 03
			00 00 00 81  00 00 00 00  00 00 00 03  00 00 00 02`))
		p.write(unhex(t, `
			05 80 00 00  00 00 00 02  00000000 00000000
			00 00 00 aa  00 00 00 01  00 00 00 00  00 00 00 02
			00 00 00 00  00 00 00 00  00 00 00 03  00 00 00 00
			64 65 00 00`))
		p.expectBytes(unhex(t, `
			25 80 00 00  00 00 00 12  00000000 00000000
			00 00 00 aa  ff ff ff ff  00 00 00 00  00 00 00 03
			00 00 00 82  00 00 00 01  00 00 00 00  00 00 00 00
			c1 01 02 03  04 05 06 07  08 09 0a 0b  0c 0d 0e 0f  10 11 00 00

			21 88 00 00  00 00 00 00  00000000 00000000
			00 00 00 aa  00 00 00 00  00 00 00 02  00 00 00 03
			00 00 00 82  00 00 00 02  00 00 00 0e  00 00 00 00`))
	}
}

// Sections 11.7.1 and 13.13.
func TestDataInIsSplitAtSegmentsAndBursts(t *testing.T) {
	p := serveTCP(t).session(smallBursts)
	p.send(p.command(moveCDB(nil, 2500), pdu.Final|pdu.Read, 2500), nil)
	var data []byte
	for i, want := range []struct{ length, flags int }{{512, 0}, {512, 0}, {176, 0x80}, {512, 0}, {512, 0}, {176, 0x80}, {100, 0x81}} {
		r := p.expect(pdu.DataIn)
		require.Len(t, r.data, want.length)
		require.EqualValues(t, want.flags, r.Header[1])
		require.EqualValues(t, i, r.Get(pdu.DataSN))
		require.EqualValues(t, len(data), r.Get(pdu.BufferOffset))
		data = append(data, r.data...)
	}
	require.Equal(t, pattern(2500), data)
	require.EqualValues(t, 3, p.ping().Get(pdu.StatSN))
}

// Sections 4.2.5.2 and 13.14: immediate data counts toward the first burst.
func TestWriteTakesImmediateUnsolicitedAndSolicitedData(t *testing.T) {
	p := serveTCP(t).session(smallBursts)
	data := pattern(2500)
	p.send(p.command(moveCDB(data, 0), pdu.Write, len(data)), data[:300])
	p.send(p.dataOut(0, pdu.NoTag, 0, 300), data[300:701])
	p.send(p.dataOut(pdu.Final, pdu.NoTag, 1, 701), data[701:1024])
	for i, burst := range [][2]int{{1024, 2224}, {2224, 2500}} {
		r, start, end := p.expect(pdu.R2T), burst[0], burst[1]
		require.EqualValues(t, i, r.Get(pdu.DataSN))
		require.EqualValues(t, start, r.Get(pdu.BufferOffset))
		require.EqualValues(t, end-start, r.Get(pdu.DesiredLength))
		require.Equal(t, p.cmdSN, r.Get(pdu.ExpCmdSN), "Data-Out takes no CmdSN")
		p.send(p.dataOut(0, r.Get(pdu.TransferTag), 0, start), data[start:start+1])
		p.send(p.dataOut(pdu.Final, r.Get(pdu.TransferTag), 1, start+1), data[start+1:end])
	}
	r := p.expectStatus(p.tag, scsi.Good)
	require.Zero(t, r.Get(pdu.DataSN), "without Data-In, ExpDataSN is 0 (section 11.4.8)")
	require.EqualValues(t, 2, r.Get(pdu.StatSN), "an R2T takes no StatSN")
}

// Section 11.4.5.
func TestResiduals(t *testing.T) {
	const read, write, both = pdu.Read, pdu.Write, pdu.Read | pdu.Write
	ten := pattern(10)
	for name, c := range map[string]struct {
		cdb            []byte
		direction      pdu.Flags
		out, in        int
		dataIn         int
		last           pdu.Opcode
		flags          byte
		residual, bidi uint32
	}{
		"exact read":         {moveCDB(nil, 10), read, 0, 10, 10, pdu.DataIn, 0x81, 0, 0},
		"short read":         {moveCDB(nil, 10), read, 0, 14, 10, pdu.DataIn, 0x83, 4, 0},
		"long read":          {moveCDB(nil, 10), read, 0, 7, 7, pdu.DataIn, 0x85, 3, 0},
		"read of nothing":    {moveCDB(nil, 0), read, 0, 9, 0, pdu.Response, 0x82, 9, 0},
		"read with no room":  {moveCDB(nil, 10), read, 0, 0, 0, pdu.Response, 0x84, 10, 0},
		"read with no R bit": {moveCDB(nil, 10), 0, 0, 0, 0, pdu.Response, 0x84, 10, 0},
		"huge read":          {moveCDB(nil, 10), read, 0, math.MaxUint32, 10, pdu.DataIn, 0x83, math.MaxUint32 - 10, 0},
		"failed read":        {failing(moveCDB(nil, 10)), read, 0, 14, 10, pdu.Response, 0x82, 4, 0},
		"exact write":        {moveCDB(ten, 0), write, 10, 0, 0, pdu.Response, 0x80, 0, 0},
		"short write":        {moveCDB(ten[:4], 0), write, 10, 0, 0, pdu.Response, 0x82, 6, 0},
		"long write":         {moveCDB(ten, 0), write, 7, 0, 0, pdu.Response, 0x84, 3, 0},
		"write with no data": {moveCDB(ten, 0), 0, 0, 0, 0, pdu.Response, 0x84, 10, 0},
		"both exact":         {moveCDB(ten, 10), both, 10, 10, 10, pdu.Response, 0x80, 0, 0},
		"both short":         {moveCDB(ten[:4], 10), both, 10, 15, 10, pdu.Response, 0x8A, 6, 5},
		"both long":          {moveCDB(ten, 10), both, 7, 8, 8, pdu.Response, 0x94, 3, 2},
		"both, and failed":   {failing(moveCDB(ten, 10)), both, 10, 15, 10, pdu.Response, 0x88, 0, 5},
	} {
		t.Run(name, func(t *testing.T) {
			p := serveTCP(t).session("")
			command := pdu.PDU{Header: p.command(c.cdb, pdu.Final|c.direction, c.in), Data: ten[:c.out]}
			if c.out > 0 {
				command.Header.Set(pdu.ExpectedLength, uint32(c.out))
				command.AHS = pdu.AHS{ReadLength: uint32(c.in), Bidirectional: c.direction == both}.Append(nil)
			}
			p.write(encode(command))
			var r received
			if c.dataIn > 0 {
				r = p.expect(pdu.DataIn)
				require.Equal(t, ten[:c.dataIn], r.data)
			}
			if c.last == pdu.Response {
				r = p.expect(pdu.Response)
				require.Equal(t, c.cdb[1] == 1, r.Status() == scsi.CheckCondition)
				require.Equal(t, c.bidi, r.Get(pdu.BidiResidual))
			}
			require.Equal(t, c.flags, r.Header[1])
			require.Equal(t, c.residual, r.Get(pdu.Residual))
			p.stillWorks()
		})
	}
}

// Sections 7.9, 11.4.2 and 11.4.7.2: the command fails once its burst has ended, and the session lives.
func TestBadDataOut(t *testing.T) {
	data := pattern(2000)
	for name, c := range map[string]struct {
		spoil  func(h *pdu.Header)
		length int
		want   scsi.SenseCode
	}{
		"DataSN":       {func(h *pdu.Header) { h.Set(pdu.DataSN, 27) }, 600, 0x4705},
		"offset":       {func(h *pdu.Header) { h.Set(pdu.BufferOffset, math.MaxUint32) }, 600, 0x4705},
		"transfer tag": {func(h *pdu.Header) { h.Set(pdu.TransferTag, pdu.NoTag) }, 600, 0x0C0C},
		"too much":     {func(*pdu.Header) {}, 1201, 0x0C0D},
		"too little":   {func(*pdu.Header) {}, 599, 0x0C0D},
	} {
		t.Run(name, func(t *testing.T) {
			p := serveTCP(t).session(smallBursts)
			h := p.command(moveCDB(data, 0), pdu.Final|pdu.Write, len(data))
			p.send(h, nil)
			transferTag := p.expect(pdu.R2T).Get(pdu.TransferTag)
			first, last := p.dataOut(0, transferTag, 0, 0), p.dataOut(pdu.Final, transferTag, 1, c.length)
			c.spoil(&first)
			p.send(first, data[:c.length])
			p.ping()
			p.send(last, data[:600])
			requireSense(t, pdu.Sense(p.expectStatus(h.Get(pdu.TaskTag), scsi.CheckCondition).data), scsi.AbortedCommand, c.want)
			p.stillWorks()
		})
	}
}

// Sections 13.10, 13.11 and 13.14.
func TestUnsolicitedDataKeepsToWhatWasNegotiated(t *testing.T) {
	data := pattern(2000)
	for name, c := range map[string]struct {
		offer                        string
		immediate, unsolicited, size int
		want                         scsi.SenseCode
	}{
		"ImmediateData=No":            {"ImmediateData=No", 10, 0, 2000, 0x0C0C},
		"InitialR2T=Yes":              {"InitialR2T=Yes", 10, 10, 2000, 0x0C0C},
		"immediate past first burst":  {smallBursts, 1025, 0, 2000, 0x0C0D},
		"together past first burst":   {smallBursts, 512, 513, 2000, 0x0C0D},
		"immediate past its transfer": {smallBursts, 11, 0, 10, 0x0C0D},
	} {
		t.Run(name, func(t *testing.T) {
			p := serveTCP(t).session(c.offer)
			h := p.command(moveCDB(data, 0), pdu.Write, c.size)
			if c.unsolicited == 0 {
				h.Add(pdu.Final)
			}
			p.send(h, data[:c.immediate])
			if c.unsolicited > 0 {
				p.send(p.dataOut(pdu.Final, pdu.NoTag, 0, c.immediate), data[:c.unsolicited])
			}
			p.expectSense(scsi.AbortedCommand, c.want)
			p.stillWorks()
		})
	}
}

func TestOversizedWriteIsRefusedWithoutAnR2T(t *testing.T) {
	p := serveTCP(t).session("")
	for _, size := range []int{scsi.MaxTransfer + 1, math.MaxUint32} {
		p.send(p.command(moveCDB(nil, 0), pdu.Final|pdu.Write, size), pattern(1000))
		require.Contains(t, p.expectSense(scsi.IllegalRequest, 0x0E03).Reason(), "over the limit of 68157440")
		p.stillWorks()
	}
}

// Section 11.2.2.
func TestBadAdditionalHeaders(t *testing.T) {
	p := serveTCP(t).session("")
	for _, c := range []struct {
		flags       pdu.Flags
		ahs, reason string
	}{
		{0, "0009 01 00 00000000", "runs past"},
		{0, "0001 3f 00", "segment 63"},
		{pdu.Read | pdu.Write, "", "read length"},
		{pdu.Read, "0005 02 00 00000001", "read length"},
	} {
		p.write(encode(pdu.PDU{Header: p.command(moveCDB(nil, 0), pdu.Final|c.flags, 0), AHS: unhex(t, c.ahs)}))
		require.Contains(t, p.expectSense(scsi.IllegalRequest, 0x0E03).Reason(), c.reason)
		p.stillWorks()
	}
}
