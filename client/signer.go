package client

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"osdtarget/osdcmd/security"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// nonceLeads is how far ahead of the device's clock a refused nonce is tried next. After a
// restart the device refuses all times up to the latest that any client has signed with.
var nonceLeads = []time.Duration{0, time.Second, 4 * time.Second, 15 * time.Second, time.Minute, 2 * time.Minute, 4 * time.Minute, 299 * time.Second}

// signer sends commands under the credentials that it is given, and keeps what that takes of one connection.
type signer struct {
	transport scsi.Transport
	// token is CAPKEY's, or nil until it is needed.
	token atomic.Pointer[[]byte]
	// skew is what a nonce adds to this machine's clock, in nanoseconds.
	skew atomic.Int64
}

// send is [Client.Do] with these credentials, or unsigned with none.
func (s *signer) send(ctx context.Context, request *wire.Request, in []byte, credentials []security.Credential) (int, error) {
	if len(credentials) == 0 {
		return sendUnsigned(ctx, s.transport, request, in)
	}
	mayRenewToken := credentials[0].Capability.Method == wire.CapKey
	for leads := nonceLeads; ; {
		n, err := pastAttentions(request, func() (scsi.Result, error) { return s.signAndSend(ctx, request, in, credentials) })
		if err == nil {
			return n, nil
		}
		switch sense := senseOf(err); {
		case mayRenewToken && refusedAt(err, wire.FieldRequestValue):
			// A new login or a reset brings a new token.
			s.token.Store(nil)
			mayRenewToken = false
		case sense.Code == scsi.NonceOutOfRange && sense.HasInfo && len(leads) > 0:
			s.skew.Store(int64(time.Until(time.UnixMilli(int64(sense.Info))) + leads[0]))
			leads = leads[1:]
		default:
			return n, err
		}
	}
}

// signAndSend sends a command once, with a nonce of its own.
func (s *signer) signAndSend(ctx context.Context, request *wire.Request, in []byte, credentials []security.Credential) (result scsi.Result, err error) {
	var token []byte
	if credentials[0].Capability.Method == wire.CapKey {
		if token, err = s.securityToken(ctx); err != nil {
			return result, err
		}
	}
	signed, err := security.Sign(request, in, credentials, token, time.Now().Add(time.Duration(s.skew.Load())))
	if err != nil {
		return result, err
	}
	if result, err = s.transport.Do(ctx, signed.Command); err != nil {
		return result, err
	}
	return signed.Verify(result)
}

func (s *signer) securityToken(ctx context.Context) ([]byte, error) {
	if known := s.token.Load(); known != nil {
		return *known, nil
	}
	const tokenPage = 0xB1
	token, err := s.vitalData(ctx, tokenPage)
	if senseOf(err).Key == scsi.IllegalRequest {
		return nil, ErrNoMasterKey
	} else if err != nil {
		return nil, err
	}
	s.token.Store(&token)
	return token, nil
}

// readSystemID works the ID out from the serial number, because a secured root shows it only to a signed command.
func (s *signer) readSystemID(ctx context.Context) (security.SystemID, error) {
	const serialPage = 0x80
	serial, err := s.vitalData(ctx, serialPage)
	return security.SystemIDOf(string(serial)), err
}

// vitalData returns the body of a page of INQUIRY.
func (s *signer) vitalData(ctx context.Context, page byte) ([]byte, error) {
	const inquiry, wantsPage, headerLen, allocation = 0x12, 1, 4, 255
	in := make([]byte, allocation)
	result, err := s.transport.Do(ctx, &scsi.Command{CDB: []byte{inquiry, wantsPage, page, 0, allocation, 0}, DataIn: in})
	if err != nil {
		return nil, fmt.Errorf("INQUIRY: %w", err)
	}
	if sense, err := wire.ParseError(result.Sense); err == nil {
		return nil, fmt.Errorf("INQUIRY: %w", sense)
	}
	if result.Status != scsi.Good || result.DataInLen < headerLen {
		return nil, fmt.Errorf("INQUIRY ended with %v and %d bytes", result.Status, result.DataInLen)
	}
	return in[headerLen:min(result.DataInLen, headerLen+int(be.Uint16(in[2:])))], nil
}

// refusedAt reports whether the device has refused a command for one of these fields of its CDB.
func refusedAt(err error, fields ...wire.Field) bool {
	sense := senseOf(err)
	return sense.Code == scsi.InvalidFieldInCDB && slices.Contains(fields, sense.Field)
}
