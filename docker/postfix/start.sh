#!/bin/bash
# Configures Postfix from the environment and the documented lines, and runs it.
set -euo pipefail
cd /opt/postseal

# The name "postseal" has one address for each node, and Postfix tries them in turn.
sed -E 's/127\.0\.0\.1:(10025|10027|10030)/postseal:\1/' main.cf outbound-lmtp.cf inbound-screened.cf \
    >/etc/postfix/main.cf
{
    sed -E '/^smtp +inet/d' /usr/share/postfix/master.cf.dist
    sed -E -e 's/^127\.0\.0\.1://' -e "s|=127\.0\.0\.1$|=$NODES|" master.cf
} >/etc/postfix/master.cf
postconf -F '*/*/chroot = n'

# A certificate to start with. Put your own, key first, in its place.
tls=/var/lib/postfix-site/tls.pem
if [[ ! -e $tls ]]; then
    (umask 077 && openssl req -x509 -newkey rsa:3072 -noenc -days 3650 -subj "/CN=mail.$DOMAIN" \
        -keyout - -out - >"$tls" 2>/dev/null)
fi
printf '%s\n' 'pwcheck_method: auxprop' 'mech_list: PLAIN LOGIN' \
    'sasldb_path: /var/lib/postfix-site/logins' >/etc/postfix/sasl/smtpd.conf
install -d -m 2750 -g sasl /var/lib/postfix-site

postconf -e compatibility_level=3.6 maillog_file=/dev/stdout inet_protocols=ipv4 \
    "myhostname=mail.$DOMAIN" "myorigin=$DOMAIN" mydestination= alias_maps= \
    "relay_domains=$DOMAIN" "relay_transport=relay:$MAILBOXES" "relayhost=$RELAYHOST" \
    "mynetworks=127.0.0.1 $INSIDE_HOSTS" lmtp_host_lookup=native \
    "smtpd_tls_chain_files=$tls" smtpd_tls_security_level=may smtp_tls_security_level=may \
    cyrus_sasl_config_path=/etc/postfix/sasl
exec postfix start-fg
