#!/bin/bash
# Gives each target a first corpus. Needs OpenSSL 3.
set -euo pipefail
cd "$(dirname "$0")"
fixtures=$PWD/../tests/fixtures
mkdir -p corpus/{smtp,milter,mime,cms,imports}
cd corpus

# The first byte sets the size of the pieces that the stream comes in.
printf '\2%s\r\n' 'EHLO a.example' >smtp/greeting
printf '%s\r\n' 'xMAIL FROM:<a@b.example> SIZE=1 BODY=8BITMIME RET=HDRS ENVID=a+2Bb SMTPUTF8' \
    'RCPT TO:<"c d"@e.example> NOTIFY=FAILURE,DELAY ORCPT=rfc822;c@e.example' \
    'XFORWARD ADDR=IPV6:::1 IDENT=4A NAME=[UNAVAILABLE]' DATA ..dot . QUIT >smtp/session
printf '%s\r\n' x250-a.example '250 2.0.0 Ok' >smtp/reply

printf '\0\0\0\15O\0\0\0\6\0\0\1\377\0\37\377\377' >milter/offer
printf '\0\0\0\20Ca\0004\0\031127.0.0.1\0' >milter/connect
printf '\0\0\0\7DMi\0004A\0\0\0\0\7M<a@b>\0\0\0\0\5LA\0001\0\0\0\0\2Bx\0\0\0\1E' >milter/message

printf '%s\r\n' 'From: "A" <a@b.example> (c)' 'To: g: c@d.example;' 'Subject: =?utf-8?q?=C3=A4?=' \
    'Content-Type: multipart/mixed; boundary=b; hp=cipher' '' --b \
    'Content-Type: text/html; hp-legacy-display=1; name*0*=utf-8'"''"'%C3%A4' \
    'Content-Transfer-Encoding: quoted-printable' '' '<body>=C3=A4 ' --b \
    'Content-Type: message/rfc822' '' 'Content-Transfer-Encoding: 8bit' '' ä \
    '-----BEGIN PGP MESSAGE-----' --b-- >mime/parts

wrap() { # NAME OPTION...
    openssl cms -in mime/parts -out "mime/$1" "${@:2}"
    openssl cms -cmsout -in "mime/$1" -outform DER -out "cms/$1"
}
signer=(-sign -signer "$fixtures/p256.crt" -inkey "$fixtures/p256.key")
wrap clear "${signer[@]}"
wrap opaque "${signer[@]}" -nodetach
wrap cbc -encrypt -aes-128-cbc "$fixtures"/{p256,rsa}.crt
wrap gcm -encrypt -aes-256-gcm "$fixtures/p256.crt"
wrap digested -digest_create
openssl cms -in mime/parts -out cms/ber -outform DER -stream "${signer[@]}" -nodetach

cp "$fixtures"/{p256,x25519,rsa}.{crt,key} ../../config/*.toml imports
openssl x509 -in "$fixtures/aliases.crt" -outform DER -out imports/der
openssl crl2pkcs7 -nocrl -certfile "$fixtures/p256.crt" -outform DER -out imports/p7b
openssl pkcs12 -export -in "$fixtures/p256.crt" -inkey "$fixtures/p256.key" \
    -passout pass: -iter 1 -out imports/p12
printf '%s\r\n' 'sender;note;expires' '"A <a@b.example>";x;2040-01-01' '.c.example;;' >imports/csv
printf '%s' '"a b"+c@bücher.example' >imports/address
