package iscsi

import (
	"bytes"
	"context"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"osdtarget/scsi"
	"osdtarget/scsi/iscsi/internal/keys"
	"osdtarget/scsi/iscsi/internal/pdu"
)

// seedStream is a session's worth of good requests.
func seedStream(digests pdu.Digests) (stream []byte) {
	p := &peer{cmdSN: 1}
	add := func(h pdu.Header, ahs pdu.AHS, data []byte) {
		stream = append(stream, encodeWith(digests, pdu.PDU{Header: h, AHS: ahs.Append(nil), Data: data})...)
	}
	var none pdu.AHS
	add(p.command(make([]byte, 6), pdu.Final, 0), none, nil)
	add(p.command([]byte{opEchoCDB}, pdu.Final|pdu.Read|pdu.Write, 5), pdu.AHS{ExtendedCDB: []byte{1}, ReadLength: 99, Bidirectional: true}, pattern(5))
	add(p.command(nothingCDB, pdu.Final|pdu.Write, 9), none, nil)
	add(p.dataOut(pdu.Final, 1, 0, 0), none, pattern(9))
	add(p.command(nothingCDB, pdu.Write, 5*mib), none, pattern(3))
	add(p.dataOut(pdu.Final, pdu.NoTag, 0, 3), none, pattern(3))
	add(p.command([]byte{opHold}, pdu.Final|pdu.Read|pdu.Flags(pdu.Ordered), huge), none, nil)
	add(p.immediate(pdu.TaskRequest, pdu.Final|pdu.Flags(pdu.AbortTaskSet)), none, nil)
	add(p.numbered(pdu.NOPOut, pdu.Final), none, []byte("ping"))
	add(p.numbered(pdu.TextRequest, pdu.Final), none, text("SendTargets=All"))
	add(p.numbered(pdu.LogoutRequest, pdu.Final), none, nil)
	return stream
}

// FuzzPDU reads a stream in both of the reader's ways, which must agree, and encodes each PDU again.
func FuzzPDU(f *testing.F) {
	for _, d := range []pdu.Digests{{}, {Header: true}, {Data: true}, {Header: true, Data: true}} {
		f.Add(seedStream(d), d.Header, d.Data)
	}
	f.Fuzz(func(t *testing.T, stream []byte, headerDigest, dataDigest bool) {
		const limit = 1000
		ahead, direct := pdu.NewReader(bytes.NewReader(stream)), pdu.NewReader(iotest.OneByteReader(bytes.NewReader(stream)))
		digests := pdu.Digests{Header: headerDigest, Data: dataDigest}
		ahead.Digests, direct.Digests = digests, digests
		read := func(r *pdu.Reader, next func(int) error) ([]byte, error) {
			if err := next(limit); err != nil {
				return nil, err
			}
			require.LessOrEqual(t, r.Header.DataLen(), limit)
			return r.Data()
		}
		for rest := stream; ; {
			data, err := read(ahead, ahead.Next)
			same, sameErr := read(direct, direct.NextHeader)
			if require.Equal(t, err, sameErr); err != nil {
				return
			}
			require.Equal(t, data, same)
			again := encodeWith(digests, pdu.PDU{Header: ahead.Header, AHS: ahead.AHS, Data: data})
			if len(data)%4 == 0 { // padding may be anything
				require.Equal(t, rest[:len(again)], again)
			}
			rest = rest[len(again):]
			if ahs, err := pdu.ParseAHS(ahead.AHS); err == nil {
				reparsed, err := pdu.ParseAHS(ahs.Append(nil))
				require.NoError(t, err)
				require.Equal(t, ahs, reparsed)
			}
			require.LessOrEqual(t, len(pdu.Sense(data)), max(0, len(data)-2))
		}
	})
}

// FuzzLoginText checks that text survives encoding, and that no offer or answer leads to parameters out of range.
func FuzzLoginText(f *testing.F) {
	f.Add(keys.Offer(false, pdu.Digests{Header: true}).Bytes(), uint8(7))
	f.Add(text(hello+bigBursts+" X-other=1 MaxBurstLength=0x200 DataDigest=x,CRC32C"), uint8(0))
	f.Add(text(helloPortal+"AuthMethod=CHAP,None CHAP_A=5,7"), uint8(0))
	f.Fuzz(func(t *testing.T, raw []byte, split uint8) {
		var x keys.Exchange
		cut := min(int(split), len(raw))
		if x.Collect(raw[:cut]) != nil || x.Collect(raw[cut:]) != nil {
			require.Greater(t, len(raw), keys.MaxText)
			return
		}
		offers, err := x.Take()
		if require.True(t, x.Idle()); err != nil {
			return
		}
		fields := strings.FieldsFunc(string(raw), func(r rune) bool { return r == 0 })
		require.Equal(t, strings.Join(append(fields, ""), "\x00"), string(offers.Bytes()))

		target, initiator := keys.Defaults(), keys.Defaults()
		for _, answer := range target.Answer(offers, split%2 == 1) {
			require.True(t, slices.ContainsFunc(offers, func(p keys.Pair) bool { return p.Key == answer.Key }), "nobody offered %q", answer.Key)
		}
		for _, pair := range offers {
			target.AnswerAfterLogin(pair)
			_ = initiator.Accept(keys.Offer(false, pdu.Digests{}), pair) // a refused answer must change nothing
		}
		require.Zero(t, initiator.Digests)
		for _, p := range []keys.Params{target, initiator} {
			require.GreaterOrEqual(t, min(p.PeerSegment, p.FirstBurst, p.MaxBurst), 512)
			require.Less(t, p.PeerSegment, 1<<24)
			require.LessOrEqual(t, p.FirstBurst, keys.OurSegment)
			require.LessOrEqual(t, p.MaxBurst, 8*mib)
		}
	})
}

// meekUnit is the fake unit without the commands that ignore an abort or allocate what their CDB says.
type meekUnit struct{ *unit }

func (meekUnit) Execute(ctx context.Context, cmd *scsi.Command) scsi.Result {
	if cmd.CDB[0] == opHold {
		<-ctx.Done()
		return scsi.Result{Status: scsi.TaskAborted}
	}
	clear(cmd.DataOut[max(0, len(cmd.DataOut)-1):]) // the whole buffer is there
	return scsi.Result{DataInLen: min(len(cmd.DataIn), 100_000)}
}

// FuzzConnection sends a login and any bytes. The replies must be well framed and numbered, another
// session must be unharmed, the connection must end by itself, and no memory or goroutine may stay.
func FuzzConnection(f *testing.F) {
	login := func(flags pdu.Flags, pairs string) []byte {
		return encode(pdu.PDU{Header: (&peer{cmdSN: 1}).immediate(pdu.LoginRequest, flags), Data: text(pairs)})
	}
	f.Add(login(toFullFeature, hello+"InitialR2T=No"), seedStream(pdu.Digests{}), false)
	f.Add(login(toFullFeature, hello+"DataDigest=CRC32C MaxRecvDataSegmentLength=512"), seedStream(pdu.Digests{Data: true}), false)
	f.Add(login(toFullFeature, helloPortal), seedStream(pdu.Digests{}), false)
	f.Add(slices.Concat(login(0, hello+"AuthMethod=CHAP"), login(0, "CHAP_A=5,7")),
		login(pdu.Move(pdu.Security, pdu.FullFeature), "CHAP_N=alice CHAP_R=0x00112233445566778899aabbccddeeff CHAP_I=1 CHAP_C=0bAAAA"), true)
	f.Fuzz(func(t *testing.T, login, requests []byte, chap bool) {
		synctest.Test(t, func(t *testing.T) {
			var cfg ServerConfig
			user, err := NewCredential("alice", "a secret of some length")
			if require.NoError(t, err); chap {
				cfg.Users = []Credential{user}
			}
			l := newPipeListener()
			target := serveUnit(t, meekUnit{}, l, cfg)
			target.cfg = DialConfig{dial: l.dial, User: user}
			bystander, p := target.dial(), target.connect()
			require.NoError(t, p.socket.SetDeadline(time.Now().Add(time.Hour)))
			go func() { _, _ = p.socket.Write(slices.Concat(login, requests)) }() // the target may hang up first
			checkReplies(t, p)
			result, err := bystander.Do(t.Context(), &scsi.Command{CDB: []byte{0: 0x12, 4: 36, 5: 0}, DataIn: make([]byte, 36)})
			require.NoError(t, err)
			require.Equal(t, scsi.Result{DataInLen: 36}, result)
		})
	})
}

// checkReplies reads until the target closes the connection.
func checkReplies(t *testing.T, p *peer) {
	var statSN uint32
	var loginText []byte
	for first := true; ; first = false {
		err := p.in.Next(2 * mib)
		if err != nil {
			require.ErrorIs(t, err, io.EOF)
			return
		}
		h := &p.in.Header
		data, err := p.in.Data()
		require.NoError(t, err)
		require.GreaterOrEqual(t, h.Opcode(), pdu.NOPIn)
		require.LessOrEqual(t, h.Get(pdu.MaxCmdSN)+1-h.Get(pdu.ExpCmdSN), uint32(commandWindow))
		if h.UsesStatSN() {
			require.True(t, first || h.Get(pdu.StatSN) == statSN+1, "StatSN %d follows %d", h.Get(pdu.StatSN), statSN)
			statSN = h.Get(pdu.StatSN)
		}
		if h.Opcode() == pdu.LoginResponse {
			if loginText = append(loginText, data...); h.Has(pdu.Transit) && h.NextStage() == pdu.FullFeature {
				agreed := func(key string) bool {
					return bytes.Contains(append([]byte{0}, loginText...), []byte("\x00"+key+"=CRC32C\x00"))
				}
				p.in.Digests = pdu.Digests{Header: agreed(keys.HeaderDigest), Data: agreed(keys.DataDigest)}
			}
		}
	}
}
