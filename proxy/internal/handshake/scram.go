package handshake

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/xdg-go/scram"
	"github.com/xdg-go/stringprep"
)

const (
	scramPlain = "SCRAM-SHA-256"
	scramBound = "SCRAM-SHA-256-PLUS"

	// maxIterations bounds work that cannot be interrupted, and that a role chooses with its password.
	// PostgreSQL's default is 4,096.
	maxIterations = 1_000_000
)

var askForPassword = frame{'R', 0, 0, 0, 8, 0, 0, 0, pgproto3.AuthTypeCleartextPassword}

// startSASL deals with channel binding, whose very purpose is to defeat something in the middle. SCRAM is relayed
// wherever that can work, so that the proxy does not learn the password.
func startSASL(c *client, b *backend, request frame, bindChannel bool) error {
	var offer pgproto3.AuthenticationSASL
	if err := offer.Decode(request.body()); err != nil {
		return unavailable(err)
	}
	server, serverEncrypted := b.Conn.(*tls.Conn)
	switch {
	case !slices.Contains(offer.AuthMechanisms, scramPlain):
		return relaySecret(c, b, request) // OAUTHBEARER sends its token as it is
	case !slices.Contains(offer.AuthMechanisms, scramBound):
		return relay(c, b, request)
	case c.certificate == nil || !serverEncrypted:
		// There is no channel to bind, and libpq takes the offer of one as an attack.
		unbound, err := (&pgproto3.AuthenticationSASL{AuthMechanisms: []string{scramPlain}}).Encode(nil)
		if err != nil {
			return err
		}
		return relay(c, b, unbound)
	}
	state := server.ConnectionState()
	if len(state.PeerCertificates) > 0 && bytes.Equal(state.PeerCertificates[0].Raw, c.certificate) {
		return relay(c, b, request)
	}

	// The client would bind to the wrong certificate, or tell the server that it could have bound, and the server
	// refuses both. So the proxy asks for the password, inside TLS, and proves it to the server itself.
	answer, err := c.ask(askForPassword)
	if err != nil {
		return err
	}
	password, rest, terminated := bytes.Cut(answer.body(), []byte{0})
	if !terminated || len(rest) > 0 {
		return &Refusal{Code: codeProtocolViolation, Message: "invalid password packet size"}
	}
	var binding scram.ChannelBinding
	if bindChannel {
		// A certificate without a hash function, such as Ed25519, cannot be bound to by anyone.
		binding, _ = scram.NewTLSServerEndpointBinding(&state)
	}
	return lost(prove(b, string(password), binding))
}

// prove runs SCRAM with the server, up to and including the check of the server's own proof.
func prove(b *backend, password string, binding scram.ChannelBinding) error {
	// PostgreSQL uses a password that SASLprep rejects as it is, and takes the user from the start-up packet.
	if prepared, err := stringprep.SASLprep.Prepare(password); err == nil && prepared != "" {
		password = prepared
	}
	prover, err := scram.SHA256.NewClientUnprepped("", password, "")
	if err != nil {
		return err
	}
	conversation := prover.WithMinIterations(1).NewConversationWithChannelBinding(binding)
	mechanism := scramPlain
	if binding.IsSupported() {
		mechanism = scramBound
	}

	hello, err := conversation.Step("")
	if err != nil {
		return err
	}
	challenge, err := exchange(b, &pgproto3.SASLInitialResponse{AuthMechanism: mechanism, Data: []byte(hello)},
		pgproto3.AuthTypeSASLContinue)
	if err != nil {
		return err
	}
	if err := checkIterations(challenge); err != nil {
		return err
	}
	proof, err := conversation.Step(challenge)
	if err != nil {
		return err
	}
	signature, err := exchange(b, &pgproto3.SASLResponse{Data: []byte(proof)}, pgproto3.AuthTypeSASLFinal)
	if err != nil {
		return err
	}
	if _, err := conversation.Step(signature); err != nil {
		return errors.Join(errors.New("the server could not prove that it knows the password"), err)
	}
	return nil
}

// exchange sends the server one SASL message and returns the data of its answer.
func exchange(b *backend, message pgproto3.Message, want uint32) (string, error) {
	if err := send(b, message); err != nil {
		return "", err
	}
	f, err := b.read()
	if err != nil {
		return "", err
	}
	if authType, ok := f.authType(); !ok || authType != want {
		return "", unexpected(f)
	}
	return string(f.body()[4:]), nil
}

func checkIterations(challenge string) error {
	for attribute := range strings.SplitSeq(challenge, ",") {
		if count, ok := strings.CutPrefix(attribute, "i="); ok {
			if n, err := strconv.Atoi(count); err != nil || n > maxIterations {
				return fmt.Errorf("the role's password takes %q rounds of SCRAM: set it again with scram_iterations at most %d",
					count, maxIterations)
			}
		}
	}
	return nil
}
