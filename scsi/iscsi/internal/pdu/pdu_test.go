package pdu

import (
	"bytes"
	"io"
	"math"
	"slices"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/require"

	"osdtarget/internal/memory/budget"
)

// RFC 7143, section 11.2: lengths leave out padding, and padding is zero.
func TestFraming(t *testing.T) {
	var stream bytes.Buffer
	s := NewSender(&stream)
	s.Queue(PDU{Header: NewImmediate(Command, Final|Read, 0x01020304), AHS: []byte{9, 8, 7, 6}, Data: []byte("hello")})
	s.Flush()
	require.Equal(t, []byte{
		0: 0x41, 0xC0, 0, 0, 1, 0, 0, 5, 16: 1, 2, 3, 4,
		48: 9, 8, 7, 6, 'h', 'e', 'l', 'l', 'o', 0, 0, 0,
	}, stream.Bytes())
}

func TestReaderKeepsItsPlaceWhetherOrNotDataIsRead(t *testing.T) {
	lengths := []int{0, 1, 2, 3, 4, 5, readBuffer + 1, 7, 0x010203, 0}
	var stream bytes.Buffer
	s := NewSender(&stream)
	for i, length := range lengths {
		s.Queue(PDU{Header: New(DataIn, 0, uint32(i)), Data: bytes.Repeat([]byte{byte(i)}, length)})
	}
	s.Close()
	require.NoError(t, s.Run())
	for skipped := range 2 {
		r := NewReader(iotest.OneByteReader(bytes.NewReader(stream.Bytes())))
		for i, length := range lengths {
			require.NoError(t, r.Next(length))
			require.EqualValues(t, i, r.Header.Get(TaskTag))
			if i%2 != skipped {
				data, err := r.Data()
				require.NoError(t, err)
				require.Equal(t, bytes.Repeat([]byte{byte(i)}, length), data)
			}
		}
		require.ErrorIs(t, r.Next(0), io.EOF)
	}
}

func TestSenderLetsGoOfBuffersWhenAWriteFails(t *testing.T) {
	r, w := io.Pipe()
	s := NewSender(w)
	s.Queue(PDU{Header: New(NOPIn, Final, 1), Data: make([]byte, batchBytes)})
	mark := s.Queue(PDU{Header: New(NOPIn, Final, 2)})
	s.Flush() // would block for ever, if it wrote
	pending := s.Pending(mark)
	require.Equal(t, 2, s.Backlog())
	require.NoError(t, r.Close())
	require.ErrorIs(t, s.Run(), io.ErrClosedPipe)
	<-pending
	require.Zero(t, s.Backlog())
	require.Nil(t, s.Pending(s.Queue(PDU{})))
}

func TestClaimOfADroppedPDUOutlastsTheDataAheadOfIt(t *testing.T) {
	var claim budget.Claim
	budget.New().NewAccount().Open(&claim, budget.Small, 512)
	require.True(t, claim.Try())
	s := NewSender(io.Discard)
	s.Queue(PDU{Header: New(DataIn, Final, 1), Data: claim.Buffer(512)})
	s.Close()
	s.Queue(PDU{Header: New(Response, Final, 1), Claim: &claim})
	require.Equal(t, 512, claim.Held())
	require.NoError(t, s.Run())
	require.Zero(t, claim.Held())
}

// Section 11.2.2.
func TestParseAHS(t *testing.T) {
	want := AHS{ExtendedCDB: []byte{0xAA}, ReadLength: 0x0102, Bidirectional: true}
	cdb, length := []byte{0, 2, 1, 0, 0xAA, 0, 0, 0}, []byte{0, 5, 2, 0, 0, 0, 1, 2}
	require.Equal(t, append(cdb, length...), want.Append(nil))
	got, err := ParseAHS(append(length, cdb...))
	require.NoError(t, err)
	require.Equal(t, want, got)
	for _, bad := range [][]byte{cdb[:4], append(cdb, cdb...), append(length, length...), {0, 0, 1, 0}, {0, 1, 2, 0}, {0xFF, 0xFF, 1, 0}} {
		_, err := ParseAHS(bad)
		require.Error(t, err, "% x", bad)
	}
}

// Section 11.4.7.
func TestSense(t *testing.T) {
	require.Equal(t, []byte{0, 2, 0x72, 5}, SenseSegment([]byte{0x72, 5}))
	require.Equal(t, []byte{0x72}, Sense([]byte{0, 1, 0x72, 5}))
	require.Equal(t, []byte{0x72, 5}, Sense([]byte{0xFF, 0xFF, 0x72, 5}))
	require.Nil(t, Sense([]byte{1}))
}

func TestNumbersWrap(t *testing.T) {
	require.True(t, Before(math.MaxUint32, 0))
	require.True(t, Before(1<<31-1, 1<<31))
	require.False(t, Before(0, math.MaxUint32))
	require.Zero(t, NextTag(NoTag-1))
}

// The sums are the examples of appendix A.4: a READ(10) command, and 32 zero bytes.
func TestDigestsCoverPaddingAndStayOutOfLengthFields(t *testing.T) {
	read10 := Header{0: 0x01, 0xC0, 16: 0x14, 22: 0x04, 27: 0x14, 31: 0x18, 0x28, 40: 0x02}
	var stream bytes.Buffer
	s := NewSender(&stream)
	s.Queue(PDU{Header: read10})
	s.UseDigests(Digests{Header: true, Data: true})
	s.Queue(PDU{Header: read10})
	s.UseDigests(Digests{Data: true})
	s.Queue(PDU{Data: make([]byte, 29)})
	s.Flush()
	require.Equal(t, slices.Concat(
		read10[:],
		read10[:], []byte{0x56, 0x3A, 0x96, 0xD9},
		[]byte{7: 29, 47: 0}, make([]byte, 32), []byte{0xAA, 0x36, 0x91, 0x8A},
	), stream.Bytes())
}

func TestEveryDamagedByteIsNoticed(t *testing.T) {
	both := Digests{Header: true, Data: true}
	var stream bytes.Buffer
	s := NewSender(&stream)
	s.UseDigests(both)
	s.Queue(PDU{Header: New(Command, Final, 1), AHS: []byte{9, 8, 7, 6}, Data: []byte("hello")})
	s.Queue(PDU{Header: New(NOPOut, Final, 2)})
	s.Flush()
	const headerEnd, dataEnd = 48 + 4 + 4, 48 + 4 + 4 + 8 + 4
	for i := range dataEnd {
		damaged := bytes.Clone(stream.Bytes())
		damaged[i] ^= 2
		r := NewReader(bytes.NewReader(damaged))
		r.Digests = both
		if i < headerEnd {
			require.ErrorIs(t, r.Next(5), ErrHeaderDigest, i)
			continue
		}
		require.ErrorIs(t, r.Next(5), ErrDataDigest, i)
		require.NoError(t, r.Next(0))
		require.EqualValues(t, 2, r.Header.Get(TaskTag))
	}
}
