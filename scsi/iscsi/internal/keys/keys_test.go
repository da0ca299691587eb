package keys

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"osdtarget/scsi/iscsi/internal/pdu"
)

func parse(t *testing.T, pairs string) Text {
	var x Exchange
	require.NoError(t, x.Collect([]byte(strings.ReplaceAll(pairs, " ", "\x00"))))
	text, err := x.Take()
	require.NoError(t, err)
	return text
}

// RFC 7143, sections 6.2 and 13.
func TestAnswer(t *testing.T) {
	for offer, want := range map[string]string{
		"HeaderDigest=CRC32C,None DataDigest=CRC32C":      "HeaderDigest=CRC32C DataDigest=CRC32C",
		"HeaderDigest=MD5,None,CRC32C DataDigest=MD5":     "HeaderDigest=None DataDigest=Reject",
		"ErrorRecoveryLevel=2 MaxConnections=8":           "ErrorRecoveryLevel=0 MaxConnections=1",
		"ErrorRecoveryLevel=3 MaxConnections=0":           "ErrorRecoveryLevel=Reject MaxConnections=Reject",
		"DefaultTime2Wait=2 DefaultTime2Retain=20":        "DefaultTime2Wait=2 DefaultTime2Retain=0",
		"InitialR2T=Yes ImmediateData=No":                 "InitialR2T=Yes ImmediateData=No",
		"InitialR2T=No ImmediateData=Yes":                 "InitialR2T=No ImmediateData=Yes",
		"InitialR2T=no ImmediateData=1":                   "InitialR2T=Reject ImmediateData=Reject",
		"DataPDUInOrder=No DataSequenceInOrder=No":        "DataPDUInOrder=Yes DataSequenceInOrder=Yes",
		"MaxBurstLength=16777215 FirstBurstLength=0X1000": "MaxBurstLength=8388608 FirstBurstLength=4096",
		"MaxBurstLength=16777216 FirstBurstLength=511":    "MaxBurstLength=Reject FirstBurstLength=Reject",
		"MaxBurstLength=-512 FirstBurstLength=":           "MaxBurstLength=Reject FirstBurstLength=Reject",
		"FirstBurstLength=4096 MaxBurstLength=1024":       "FirstBurstLength=1024 MaxBurstLength=1024",
		"MaxOutstandingR2T=9 iSCSIProtocolLevel=2":        "MaxOutstandingR2T=1 iSCSIProtocolLevel=1",
		"IFMarker=Yes OFMarkInt=1~65535":                  "IFMarker=No OFMarkInt=Reject",
		"TaskReporting=FastAbort,RFC3720":                 "TaskReporting=RFC3720",
		"SendTargets=All maxburstlength=512":              "SendTargets=Reject maxburstlength=NotUnderstood",
		"MaxRecvDataSegmentLength=512":                    "",
		"MaxRecvDataSegmentLength=0":                      "MaxRecvDataSegmentLength=Reject",
	} {
		p := Defaults()
		require.Equal(t, parse(t, want), p.Answer(parse(t, offer), false), offer)
		if strings.Contains(want, "Reject") {
			require.Equal(t, Defaults(), p, offer)
		}
	}
}

func TestDiscoveryHasNoUseForTransferKeys(t *testing.T) {
	p := Defaults()
	require.Equal(t, parse(t, "InitialR2T=Irrelevant DataDigest=None"), p.Answer(parse(t, "InitialR2T=No DataDigest=None"), true))
	require.Empty(t, Offer(true, pdu.Digests{}).Get("InitialR2T"))
}

func TestOurTwoEndsAgree(t *testing.T) {
	target, initiator := Defaults(), Defaults()
	offer := Offer(false, pdu.Digests{Data: true})
	for _, answer := range append(target.Answer(offer, false), DeclareSegment()) {
		require.NoError(t, initiator.Accept(offer, answer))
	}
	want := Params{PeerSegment: 2 << 20, FirstBurst: 2 << 20, MaxBurst: 8 << 20, ImmediateData: true, Digests: pdu.Digests{Data: true}}
	require.Equal(t, want, target)
	require.Equal(t, want, initiator)
}

func TestAccept(t *testing.T) {
	p, offer := Defaults(), Offer(false, pdu.Digests{Header: true})
	for _, answer := range parse(t, "InitialR2T=Irrelevant MaxBurstLength=Reject DataDigest=NotUnderstood") {
		require.NoError(t, p.Accept(offer, answer))
	}
	for _, answer := range parse(t, "MaxRecvDataSegmentLength=0 MaxBurstLength=0 DataDigest=CRC32C HeaderDigest=CRC32C,None ImmediateData=Maybe") {
		require.ErrorContains(t, p.Accept(offer, answer), answer.Key)
	}
	require.Equal(t, Defaults(), p)
}
