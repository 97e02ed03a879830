package keywheel

import (
	"bytes"
	"encoding/json"
	"fmt"
	"log/slog"
	"maps"
	"math"
	"os"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/golang-jwt/jwt/v5"
)

// Some verifiers refuse an iat that is ahead of their own clock by any amount.
const backdate = 5 * time.Second

// TokenSigner signs JWTs with the key in a mounted Keywheel signer Secret. It is safe for concurrent use.
type TokenSigner struct {
	file, issuer string

	mu      sync.Mutex
	content []byte
	key     signingKey
}

type signingKey struct {
	jwk        jose.JSONWebKey
	MaxSeconds int64 `json:"max_token_lifetime"`
}

// NewTokenSigner reads keyFile, which is the Secret's key.jwk.
func NewTokenSigner(keyFile, issuer string) (*TokenSigner, error) {
	content, err := os.ReadFile(keyFile)
	if err != nil {
		return nil, err
	}
	signer := &TokenSigner{file: keyFile, issuer: issuer}
	if err := signer.load(content); err != nil {
		return nil, err
	}
	return signer, nil
}

// Sign sets iss, iat and exp. The lifetime is cut to the limit that the key file states.
func (s *TokenSigner) Sign(claims jwt.MapClaims, lifetime time.Duration) (string, error) {
	key, now := s.currentKey(), time.Now()
	payload := jwt.MapClaims{}
	maps.Copy(payload, claims)
	payload["iss"] = s.issuer
	payload["iat"] = now.Add(-backdate).Unix()
	payload["exp"] = now.Unix() + min(int64(lifetime.Seconds()), key.MaxSeconds)
	token := jwt.NewWithClaims(jwt.GetSigningMethod(key.jwk.Algorithm), payload)
	token.Header["kid"] = key.jwk.KeyID
	return token.SignedString(key.jwk.Key)
}

// currentKey reads the file for every token, so that a revoked key signs no more once the kubelet has replaced it.
func (s *TokenSigner) currentKey() signingKey {
	s.mu.Lock()
	defer s.mu.Unlock()
	content, _ := os.ReadFile(s.file) // A missing file counts as an empty one.
	if !bytes.Equal(content, s.content) {
		if err := s.load(content); err != nil {
			slog.Warn("keeping the last good key", "error", err)
		}
	}
	return s.key
}

func (s *TokenSigner) load(content []byte) error {
	s.content = content
	key := signingKey{MaxSeconds: math.MaxInt64}
	// The causes are left out, since they can quote the private key.
	if json.Unmarshal(content, &key) != nil || json.Unmarshal(content, &key.jwk) != nil ||
		key.jwk.IsPublic() || key.jwk.KeyID == "" || jwt.GetSigningMethod(key.jwk.Algorithm) == nil {
		return fmt.Errorf("%s holds no private JWK with a kid and an alg", s.file)
	}
	s.key = key
	return nil
}
