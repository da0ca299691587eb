package iscsi

import (
	"testing"

	"github.com/stretchr/testify/require"

	"osdtarget/scsi"
	"osdtarget/scsi/iscsi/internal/pdu"
)

const bothDigests = "HeaderDigest=CRC32C,None DataDigest=CRC32C "

// damage encodes a PDU, and flips a bit of the byte at this offset.
func (p *peer) damage(offset int, h pdu.Header, data []byte) []byte {
	b := encodeWith(p.in.Digests, pdu.PDU{Header: h, Data: data})
	b[offset] ^= 1
	return b
}

const firstDataByte = 48 + 4

// everyKindOfPDU has each PDU of the full feature phase sent, with data that needs padding.
func (p *peer) everyKindOfPDU() {
	data := pattern(1501)
	h := p.command(moveCDB(data, 7), pdu.Final|pdu.Read|pdu.Write, len(data))
	ahs := pdu.AHS{ExtendedCDB: pattern(5), ReadLength: 7, Bidirectional: true}.Append(nil)
	p.write(encodeWith(p.in.Digests, pdu.PDU{Header: h, AHS: ahs, Data: data[:2]}))
	p.send(p.dataOut(pdu.Final, p.expect(pdu.R2T).Get(pdu.TransferTag), 0, 2), data[2:])
	require.Equal(p.t, pattern(7), p.expect(pdu.DataIn).data)
	p.expectStatus(p.tag, scsi.Good)

	p.send(p.command(failing(moveCDB(nil, 0)), pdu.Final, 0), nil)
	p.expectSense(scsi.RecoveredError, scsi.ReadPastEnd)
	p.send(p.immediate(pdu.NOPOut, pdu.Final), data[:3])
	require.Equal(p.t, data[:3], p.expect(pdu.NOPIn).data)
	p.send(p.immediate(0x10, pdu.Final), data[:5])
	p.expectOutcome(pdu.Reject, 0x05)
	p.manage(pdu.AbortTaskSet, pdu.NoTag)
	p.expectOutcome(pdu.TaskResponse, 0)
	p.findAndLeave()
}

func (p *peer) findAndLeave() {
	require.Equal(p.t, DefaultIQN, p.ask("SendTargets=All").value("TargetName"))
	p.send(p.numbered(pdu.LogoutRequest, pdu.Final), nil)
	p.expectOutcome(pdu.LogoutResponse, 0)
	p.expectClosed()
}

func TestDigestsWorkForEveryPDUTypeAndInDiscoverySessions(t *testing.T) {
	f := serveTCP(t)
	for offer, want := range map[string]pdu.Digests{
		bothDigests: {Header: true, Data: true}, "HeaderDigest=CRC32C": {Header: true}, "HeaderDigest=None,CRC32C DataDigest=CRC32C": {Data: true},
	} {
		normal, portal := f.session(offer), f.connect()
		portal.enter(helloPortal + offer)
		require.Equal(t, []pdu.Digests{want, want}, []pdu.Digests{normal.in.Digests, portal.in.Digests})
		normal.everyKindOfPDU()
		portal.findAndLeave()

		f.cfg.HeaderDigest, f.cfg.DataDigest = want.Header, want.Data
		s, err := Dial(t.Context(), Address{Host: f.addr.Host}, f.cfg)
		require.NoError(t, err)
		require.Equal(t, want, s.link.Load().in.Digests)
		requireAttention(t, s)
		for _, size := range []int{0, 1, 2, 3, 4, 2<<20 + 1} {
			checkMove(t, s, size, size)
		}
		require.NoError(t, s.Close())
	}
}

// RFC 7143, section 7.8.
func TestWrongHeaderDigestEndsTheConnection(t *testing.T) {
	f := serveTCP(t)
	for _, offset := range []int{0, 5, 7, 33, 51} {
		p := f.session(bothDigests)
		p.write(p.damage(offset, p.command([]byte{opHold}, pdu.Final, 0), nil))
		p.expectClosed()
	}
	require.Empty(t, f.started)
}

func TestRequestWithWrongDataDigestIsRejectedAndMayBeSentAgain(t *testing.T) {
	p, data := serveTCP(t).session(bothDigests), pattern(5)
	for _, offset := range []int{firstDataByte, firstDataByte + 7, firstDataByte + 8} { // data, padding, digest
		write := p.command(moveCDB(data, 0), pdu.Final|pdu.Write, len(data))
		for i, h := range []pdu.Header{write, p.numbered(pdu.NOPOut, pdu.Final)} {
			sent := p.damage(offset, h, data)
			p.write(sent)
			r := p.expectOutcome(pdu.Reject, 0x02)
			require.Equal(t, sent[:48], r.data)
			require.Equal(t, h.Get(pdu.CmdSN), r.Get(pdu.ExpCmdSN))
			p.send(h, data)
			require.Zero(t, p.expect([]pdu.Opcode{pdu.Response, pdu.NOPIn}[i]).Status())
		}
	}
	p.stillWorks()
}

func TestDataOutWithWrongDigestFailsItsCommandAtTheEndOfTheBurst(t *testing.T) {
	f := serveTCP(t)
	p, data := f.session(bothDigests), pattern(100)
	p.send(p.command([]byte{opHold}, pdu.Final|pdu.Write, len(data)), nil)
	tag, transferTag := p.tag, p.expect(pdu.R2T).Get(pdu.TransferTag)
	last := p.dataOut(pdu.Final, transferTag, 1, 50)
	p.write(p.damage(firstDataByte, p.dataOut(0, transferTag, 0, 0), data[:50]))
	p.expectOutcome(pdu.Reject, 0x02)
	p.ping()
	p.send(last, data[50:])
	sense := requireSense(t, pdu.Sense(p.expectStatus(tag, scsi.CheckCondition).data), scsi.AbortedCommand, 0x4705)
	require.Contains(t, sense.Reason(), "wrong data digest")
	require.Empty(t, f.started)
	p.stillWorks()
}

func TestInitiatorDropsAConnectionWithAWrongDigest(t *testing.T) {
	for want, offset := range map[string]int{"wrong header digest": 3, "wrong data digest": firstDataByte} {
		scriptedWith(t, DefaultIQN, DialConfig{HeaderDigest: true, DataDigest: true}, func(t *testing.T, s *script) {
			s.logIn("HeaderDigest=CRC32C DataDigest=CRC32C")
			s.in.Digests = pdu.Digests{Header: true, Data: true}
			buffer := make([]byte, 8)
			done := begin(t.Context(), s.session, &scsi.Command{CDB: []byte{1}, DataIn: buffer})
			s.write(s.damage(offset, s.answer(s.expect(pdu.Command), pdu.DataIn, pdu.Final|pdu.HasStatus), pattern(8)))
			err := (<-done).err
			require.ErrorIs(t, err, ErrConnectionLost)
			require.ErrorContains(t, err, want)
			require.Equal(t, make([]byte, 8), buffer)
		})
	}
}

func TestInitiatorInsistsOnItsDigests(t *testing.T) {
	for _, answer := range []string{"", "DataDigest=None", "DataDigest=Reject"} {
		scriptedWith(t, DefaultIQN, DialConfig{DataDigest: true}, func(t *testing.T, s *script) {
			s.grant("AuthMethod=None")
			require.Subset(t, s.grant(answer).pairs(), []string{"HeaderDigest=None", "DataDigest=CRC32C,None"})
			require.ErrorContains(t, <-s.dialled, "does not agree to the digests")
		})
	}
}
