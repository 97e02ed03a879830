// Runs a file of examples/services/go on a pipe, as driver/services/fleet.rs describes.
package main

import (
	"bufio"
	"cmp"
	"fmt"
	"log"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/golang-jwt/jwt/v5"
	keywheel "keywheel.dev/services"
)

type role func(word string) (string, error)

func signing(issuer, keyFile string) (role, error) {
	signer, err := keywheel.NewTokenSigner(keyFile, issuer)
	return func(user string) (string, error) {
		token, err := signer.Sign(jwt.MapClaims{"sub": user, "aud": "wallet"}, 15*time.Minute)
		return token, err
	}, err
}

func verifying(issuer, jwksFile string) (role, error) {
	verifier, err := keywheel.NewTokenVerifier(jwksFile, issuer, "wallet")
	return func(token string) (string, error) {
		claims, err := verifier.Verify(token)
		return fmt.Sprint(claims["sub"]), err
	}, err
}

func fetching(issuer, accountTokenFile, caFile string) role {
	client := &keywheel.TokenClient{
		Issuer: issuer, ClientID: "billing", AccountTokenFile: accountTokenFile, Scope: "wallet.read", CAFile: caFile,
	}
	return func(token string) (string, error) {
		if token != "-" {
			client.Discard(token)
		}
		token, err := client.Token()
		return token, err
	}
}

func loggingIn(issuer, accountTokenFile, caFile string) role {
	client := &keywheel.TokenClient{Issuer: issuer, ClientID: "login", AccountTokenFile: accountTokenFile, CAFile: caFile}
	return func(user string) (string, error) {
		token, err := client.Sign(map[string]any{"sub": user, "aud": "wallet", "roles": []string{"buyer"}}, 5*time.Minute)
		return token, err
	}
}

func start(name string, args []string) (role, error) {
	switch name {
	case "signer":
		return signing(args[0], args[1])
	case "verifier":
		return verifying(args[0], args[1])
	case "login":
		return loggingIn(args[0], args[1], args[2]), nil
	default:
		return fetching(args[0], args[1], args[2]), nil
	}
}

func main() {
	answer, err := start(os.Args[1], os.Args[2:])
	if err != nil {
		log.Fatal(err)
	}
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		words := strings.Fields(lines.Text())
		answers, failures := make([]string, len(words)), make([]error, len(words))
		var running sync.WaitGroup
		for i, word := range words {
			running.Go(func() { answers[i], failures[i] = answer(word) })
		}
		running.Wait()
		if err := cmp.Or(failures...); err != nil {
			fmt.Println("refused", strings.ReplaceAll(err.Error(), "\n", " "))
		} else {
			fmt.Println("accepted", strings.Join(answers, " "))
		}
	}
}
