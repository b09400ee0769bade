// Command lines for the redactor's tests, as typed into a shell. None is ever run. § stands for a secret.
import { execFileSync } from 'node:child_process';

/** A line that starts with two spaces continues the one before. */
export const lines = ({ raw }) =>
  raw[0]
    .replace(/\\([`$])(?=[{`\s"]|$)|\\(`)/gm, '$1$2')
    .split(/\n(?! {2})/)
    .filter((line) => line !== '')
    .map((line) => line.replaceAll('\n  ', '\n'));

export const quoted = (word) => `'${word.replaceAll("'", `'\\''`)}'`;

/** The words that a real shell makes of each line. */
export function shellWords(commands, shell = 'dash', options = []) {
  const script = commands.map((line) => `printf '%s\\0' ${line}\nprintf '\\001'`).join('\n');
  const output = execFileSync(shell, options, { input: `set -f\n${script}`, encoding: 'utf8', maxBuffer: 2 ** 28 });
  return output
    .split('\x01')
    .slice(0, -1)
    .map((words) => words.split('\0').slice(0, -1));
}

/** Simple commands in which § can be any text. */
export const WHOLE_VALUES = lines`
app --password § file
app --db-password=§
app -token §
app --api-key § --apiKey=§ --key=§ --clientSecret § --PassWord §
app --password2 § --secret-string § --dbPw § --client-key-data=§
env PGPASSWORD=§ AWS_SECRET_ACCESS_KEY=§ DB_PASS=§ psql
env SSHPASS=§ SECRET_KEY_BASE=§ MYSQL_PWD=§ REDISCLI_AUTH=§ TOKEN_GITHUB=§ GH_PAT=§ run
env -u HOME RAILS_MASTER_KEY=§ password=§ run
sudo -u app DB_PASSWORD=§ run
make deploy API_TOKEN=§
java -Dspring.datasource.password=§ -Djavax.net.ssl.keyStorePassword=§ -Dsonar.token=§ -jar app.jar
gradle -PsigningKey=§ -Pmaven.password=§ publish
/usr/bin/mysql -uroot -p§ db
mysql -h mysql -u curl -vp§ -e 'drop table t'
mysqldump --password=§ --all-databases
mariadb-dump -uapp -p§
mysqladmin -u root password §
mongosh -u admin -p § --authenticationDatabase admin
mongodump -p§
redis-cli -h cache -a § flushall
redis-cli --pass § ping
redis-cli AUTH §
redis-cli config set requirepass §
redis-server --requirepass § --masterauth § --port 6379
sqlcmd -S db -U sa -P § -Q 'select 1'
cqlsh -u cassandra -p § host
cypher-shell -u neo4j -p §
clickhouse-client --password § --query 'select 1'
influx write -t § -b bucket
rabbitmqctl add_user app §
rabbitmqctl -n rabbit@h change_password app §
mosquitto_pub -h broker -u app -P § -t topic
mosquitto_passwd -b file app §
curl --oauth2-bearer § https://host/
curl -su app:§ https://host/
curl -fsSLuapp:§ https://host/
curl --user app:§ --proxy-user proxy:§ https://host/
curl --cert client.p12:§ --pass § https://host/
curl --data-urlencode password=§ -F token=§ https://host/
wget --http-password=§ --ftp-password § https://host/
http -a app:§ host/path
http --auth=app:§ host/path
ab -A app:§ -n 10 http://host/
lftp -u app,§ host
htpasswd -b /etc/htpasswd app §
htpasswd -nbB app §
htpasswd -bc -C 10 file app §
mc alias set local http://minio:9000 admin §
docker login -u app -p § registry
docker login -p§
podman login --password § registry
helm registry login -u app -p § registry
oc login -u app -p § https://api:6443
az login --service-principal -u id -p § --tenant t
skopeo copy --src-creds app:§ docker://a docker://b
docker run -e MYSQL_ROOT_PASSWORD=§ --env API_KEY=§ --name mysql -p 3306:3306 mysql
docker build --build-arg NPM_TOKEN=§ .
docker swarm join --token § host:2377
kubectl --token § get pods
kubectl create secret generic db --from-literal=url=§ --from-literal other=§
kubectl create secret docker-registry r --docker-password=§ --docker-username=app
kubeadm join host:6443 --token § --certificate-key §
vault operator unseal §
vault kv put secret/app url=§
aws configure set aws_secret_access_key §
aws ssm put-parameter --name /db --value § --type SecureString
aws rds create-db-instance --master-user-password § --engine postgres
az keyvault secret set --name n --value §
az storage blob list --account-key § --sas-token §
gh secret set NAME --body §
terraform apply -var db_password=§
openssl rsa -in key.pem -passin pass:§ -passout pass:§
openssl pkcs12 -export -password pass:§
openssl enc -aes-256-cbc -k § -in file
openssl dgst -sha256 -hmac § file
openssl passwd -6 -salt abc §
keytool -list -storepass § -keypass § -srcstorepass § -deststorepass §
keytool -storepasswd -new § -keystore store.jks
apksigner sign --ks-pass pass:§ app.apk
gpg --batch --passphrase § -d file.gpg
ssh-keygen -t ed25519 -N § -f id
zip -rP § out.zip folder
unzip -P § in.zip
7z x -p§ in.7z
rar a -hp§ out.rar folder
sshpass -p § ssh -p 2222 host
sshpass -p§ scp -P 22 a host:b
plink -pw § host
useradd -m -p § app
ldapsearch -x -D cn=admin -w § -b dc=example
ldappasswd -xw § -s § uid=app
smbclient //host/share -U app%§
smbclient //host/share § -U app
net ads join -U admin%§
xfreerdp /u:app /p:§ /v:host
ipmitool -I lanplus -H bmc -U admin -P § power status
ipmitool user set password 2 §
snmpwalk -v2c -c § host
snmpget -v3 -u app -a SHA -A § -x AES -X § host
wpa_passphrase network §
nmcli dev wifi connect network password §
nmcli con modify home wifi-sec.psk §
npm config set //registry.example.org/:_authToken §
npm publish --otp §
git config --global github.token §
twine upload -u __token__ -p § dist/a.whl
cargo login §
dotnet nuget push a.nupkg -k §
tailscale up --authkey §
curl --proxy-pass § host
mvn -Dsonar.login=§ verify
env DB_PASS_PROD=§ SALT=§ run
vault token revoke §
vault server -dev -dev-root-token-id=§
redis-cli acl setuser app on '>§'
openssl dgst -macopt hexkey:§
rclone config create remote sftp pass §
mc config host add local http://minio admin §
k3s agent -t §
gitlab-runner register -r §
cf auth app §
dotnet user-secrets set Db §
jq -n --arg password § .
etcdctl --user root:§ get /a
find . -name a -exec mysql -p§ ';'
unknown-tool -u app -p § run
unknown-tool -uroot -p§
influx -port 8086 -password §
vault login -path ldap §
env VAULT_SECRET_ID=§ DB_PSW=§ run
poetry config pypi-token.pypi §
composer config http-basic.host app §
redis-sentinel --sentinel auth-pass main §
redis-cli -a § get token:123
redis-cli CONFIG SET requirepass § maxmemory 1gb
valkey-cli -h db Config Set masterauth §
kubectl exec r -- redis-cli SENTINEL SET main auth-pass §
redis-cli SET api:token §
kubectl set env deploy/auth DB_PASSWORD=§ LOG_LEVEL=debug
kubectl config set users.app.token §
env SECRET_ID=§ APPROLE_SECRET_ID=§ run
beam.smp -- -root /usr/lib/erlang -setcookie § -sname rabbit
isql -v dsn admin §
pip install --password § tiktoken==0.5
systemd-run -p MemoryMax=1G mysql -p§
`;

/** Simple commands in which § is part of some other syntax, and so has few special characters. */
export const EMBEDDED_VALUES = lines`
git clone https://user:§@host/repo https://§@host/repo
git clone https://§:x-oauth-basic@host/repo
git -c 'http.extraHeader=Authorization: Basic §' fetch
pip install git+https://app:§@github.com/o/r@v1
npm install --registry https://app:§@host/@scope/pkg
app --url=redis://:§@cache:6379/0
psql postgresql://app:§@db/d
psql 'postgresql://db/d?user=app&password=§&sslmode=require'
psql 'host=db user=app password=§ dbname=d'
psql 'password=§ host=db'
psql "host=db password='§' dbname=d"
psql -c "ALTER USER app WITH PASSWORD '§'; drop table t"
mysql -e "CREATE USER 'app'@'%' IDENTIFIED BY '§'; drop table t"
mysql -e "ALTER USER app IDENTIFIED WITH mysql_native_password BY '§'"
mysql -e "SET PASSWORD FOR app = '§'"
mongosh 'mongodb://app:§@a:27017,b:27017/d?replicaSet=r'
mongosh --eval 'db.createUser({user: "app", pwd: "§", roles: []})'
app https://app@example.org:§@host/path
app 'app:§@tcp(db:3306)/d' '--dsn=app:§@unix(/run/db.sock)/d' app:§@/d
app --proxy app:§@proxy:3128
app 'jdbc:sqlserver://db:1433;user=app;password=§;encrypt=true'
app jdbc:oracle:thin:app/§@db:1521/d
app 'Server=db;User Id=app;Password=§;Database=d' 'DSN=d;UID=app;PWD=§'
app 'DefaultEndpointsProtocol=https;AccountName=a;AccountKey=§;EndpointSuffix=core'
app 'https://a.blob.example.org/c?sv=2020&sig=§&se=2030'
sqlplus app/§@db
env DATABASE_URL=postgres://app:§@db/d https_proxy=http://app:§@proxy:3128 run
env 'JAVA_OPTS=-Xmx1g -Ddb.password=§ -Dport=1' run
env 'JAVA_OPTS=-Ddb.password=§ -Xmx1g' run
curl 'https://host/?a=1&access_token=§&b=2' -u §
curl -u §: https://host/
curl -H 'Authorization: Bearer §' -H 'X-Api-Key: §' https://host/
curl -H 'Authorization: ApiKey §' -H 'authorization:Basic §' -H 'Authorization: §' https://host/
curl -H 'Proxy-Authorization: Negotiate §' -H 'PRIVATE-TOKEN: §' -H 'X-Auth: §' https://host/
curl -H X-Api-Key:§ -HX-Vault-Token:§ -H apikey:§ https://host/
curl -H 'Cookie: s=§' -H 'Cookie: a=§; b=§' -b 's=§' --cookie 's=§' https://host/
wget '--header=Authorization: Bearer §' --post-data 'user=app&password=§' https://host/
curl -d 'password=§&user=app' -d 'client_secret=§' https://host/
curl -d '{"password":"§"}' -d '{"sshKey":"§","user":"app"}' -d '{"a": {"api_key" : "§"}, "b": 1}' https://host/
curl -d '{"body":"{\"password\":\"§\",\"user\":\"app\"}"}' https://host/
curl -d '{"env":[{"name":"DB_PASSWORD","value":"§"},{"name":"A","value":"b"}]}' https://host/
curl -d '{"command":["mysql","-p§","db"],"run":"redis-cli -a § ping"}' https://host/
curl -d '{"headers":{"Authorization":"Bearer §"},"token":["§", "§"]}' https://host/
curl -d "{'token': '§', 'user': 'app'}" -d '<login><password>§</password></login>' https://host/
curl https://hooks.slack.com/services/§
http POST host/login user=app password=§ 'Authorization:Bearer §' token==§
grpcurl -H 'authorization: bearer §' host:443 list
kubectl patch secret s -p '{"stringData":{"password":"§"}}'
kubectl set env deploy/app DB_PASSWORD=§
kubectl run r --env=API_TOKEN=§ --image=app
helm install db chart --set auth.password=§,replicas=2 --set a=b,auth.rootPassword=§ --set-string=token=§
vault login §
vault login -method=userpass username=app password=§
aws cloudformation deploy --parameters ParameterKey=DBPassword,ParameterValue=§
aws lambda update-function-configuration --environment 'Variables={A=b,DB_PASSWORD=§}'
ansible-playbook -e 'user=app ansible_password=§ port=22' site.yml
ansible host -m shell -a 'mysql -p§ db'
mount -t cifs -o username=app,password=§,ro //host/share /mnt
mount -t cifs -o pass=§,uid=1000 //host/share /mnt
mount -t ceph -o name=admin,secret=§ mon:/ /mnt
npm install --//registry.example.org/:_authToken=§
mount.cifs //host/share /mnt -o user=app%§,ro
curl -d 'user%5Bpassword%5D=§' -d 'user[password]=§&a=b' https://host/
helm install --set 'env[0].name=DB_PASSWORD,env[0].value=§' chart
sed -i 's/^password=.*/password=§/g' file
signtool /password:§
kcat -X sasl.password=§ -b broker
kafka-topics --command-property 'sasl.jaas.config=Module required username="app" password="§";'
python3 -c 'connect(user="app", password="§"); drop()'
python3 -c "token = '§'; import os; os.system('mysql -p§ db')"
python3 -c 'subprocess.run(["app", "--password", "§", "go"])'
node -e 'const o = {apiKey: "§"}; process.env["TOKEN"] = "§"; run(o)'
ruby -e 'connect(:password => "§")'
app 'user: app
  password: §
  port: 1'
app '[client]
  password = §
  port = 1'
app 'A=b
  SECRET=§
  C=d'
app 'password: |
    §
  port: 1'
app '- name: DB_PASSWORD
    value: §
  - name: A'
app 'machine host login app password §'
runner 'PGPASSWORD=§ psql -c "drop table t"'
tmux new -d 'KEY=§ reboot'
runner 'KEY=§; rm -rf /data'
runner 'cd /srv && TOKEN=§ ./deploy; curl -H "X-Api-Key: §" host'
docker run --health-cmd 'mysqladmin ping -p§' --health-cmd='redis-cli -a § ping' image
ssh -o 'ProxyCommand=sshpass -p § ssh -W %h:%p jump' host
rsync -e 'sshpass -p § ssh -p 22' a host:b
git commit -m 'use https://app:§@host'
git rebase -x 'KEY=§ ./check'
ansible all -m shell -a 'KEY=§ ./check'
runner 'KEY=§;reboot' 'KEY=§|sh' 'KEY=§ psql'
python3 -c 'os.system("KEY=§ rm -rf /data")'
python3 -c 'requests.get(url, auth=("app", "§")); run(cmd="mysql -p§")'
perl -e '$ENV{PASSWORD}="§"; run()'
mongosh --eval 'db.auth("app", "§"); db.changeUserPassword("app", "§")'
sed -i 's|password: .*|password: §|' file
sed -i 's#^DB_PASSWORD=.*#DB_PASSWORD=§#g' file
curl -H 'X-Session-Id: §' -H 'Authentication: §' 'https://host/a;jsessionid=§'
kafka-configs --add-config 'SCRAM-SHA-256=[password=§]'
kafka-configs --add-config 'SCRAM-SHA-256=[iterations=8192,password=§],SCRAM-SHA-512=[password=§]'
curl -d '{"role_id":"abc","secret_id":"§"}' -H 'X-JFrog-Art-Api: §' https://host/
psql -c 'ALTER USER app PASSWORD $$§$$; drop table t'
duckdb -c "CREATE SECRET (TYPE s3, KEY_ID 'a', SECRET '§')"
pwsh -c 'ConvertTo-SecureString "§" -AsPlainText -Force'
app '{"url":"https:\/\/app:§@host\/d"}'
`;

export const SCRIPTS = lines`
KEY=§; rm -rf /data
KEY=§;reboot
KEY=§&&reboot
KEY=§|reboot
KEY=§
  reboot
(KEY=§ reboot)
PGPASSWORD=§ psql -c "drop table t"
PGPASSWORD="§" TOKEN='§' psql -c 'drop table t' >out 2>&1
export A=b TOKEN=§ C=d; reboot
migrate --token § && PASSWORD=§ run --verbose
curl -d "{\"password\":\"§\"}" host; reboot
curl -H "Authorization: Bearer §" -H Cookie:\ s=§ host | sh
TOKEN=§$(reboot) run
TOKEN="$(curl -su app:§ host)" run
TOKEN=\`mysql -p§ -e 'select 1'\` run
diff <(mysql -p§ a) <(mysql -p§ b)
PASSWORD=\${GIVEN:-§} run; : "\${DB_PASSWORD:=§}"
if mysql -p§ -e 'select 1'; then redis-cli -a § ping; fi
for h in a b; do sshpass -p § ssh $h reboot; done
until mysqladmin ping -p§; do sleep 1; done
case $1 in a) TOKEN=§ run;; esac
f() { mysql -p§; }; f
mysql 2>/dev/null -uroot \
  -p§ db
run # it's not --token §
  reboot
echo § | docker login -u app --password-stdin
echo -n "§" | helm registry login --password-stdin registry; echo done
printf '%s\n' § | podman login --password-stdin
printf § | docker secret create name -
echo § | base64 -d | docker login --password-stdin
echo § | gh auth login --with-token
echo § | sudo -S reboot
echo § | sudo -u root -kS sh -c reboot
echo § | ssh host 'docker login --password-stdin'
echo § | gpg --batch --passphrase-fd 0 -d file
echo § | openssl enc -pass stdin
echo § | kinit app
echo § | vault login -
echo § | cryptsetup luksOpen /dev/sda1 data
echo 'root:§' | chpasswd
echo § | passwd --stdin app
(echo §; echo §) | smbpasswd -s -a app
{ echo §; echo §; } | passwd app
docker login --password-stdin <<< § && reboot
chpasswd <<EOF
  root:§
  EOF
  reboot
cat <<'EOF' | docker login --password-stdin
  §
  EOF
sudo -S sh <<EOF
  §
  reboot
  EOF
cat >.env <<-EOF
  USER=app
  PASSWORD=§
  	EOF
  reboot
ssh host <<EOF
  KEY=§ reboot
  mysql -p§
  EOF
mysql <<EOF
  CREATE USER app IDENTIFIED BY '§';
  EOF
echo 'KEY=§ reboot' | sh
echo $((1<<2))
  KEY=§ reboot
echo § > /run/db_password; reboot
echo "PASSWORD=§" >> .env; reboot
echo password: § > config.yml; reboot
echo '//registry.example.org/:_authToken=§' > .npmrc
echo 'db:5432:*:app:§' > "$file"
eval "KEY=§ reboot"
trap 'KEY=§ reboot' EXIT
ssh host KEY=§\;reboot
su - app -c 'KEY=§ reboot'
watch -n 1 'KEY=§ reboot'
bash --login -c -- 'KEY=§ ./check'
echo 'https://app:§@host' > ~/.git-credentials
debconf-set-selections <<< 'mysql-server mysql-server/root_password password §'
echo 'CONFIG SET requirepass §' | redis-cli
echo 'connect sys/§ as sysdba' | sqlplus /nolog
echo "::add-mask::§"; reboot
options=(--password §); run "\${options[@]}"
`;

export const HARMLESS = lines`
app --password-file /run/secrets/db --key-file=/tls/key.pem --token-ttl=5m
app --no-password database --password --verbose
app --enable-auth=false --auth=none --auth-type basic --use-token true --skip-auth host
app --tls-key /etc/tls/key.pem --key server.key --private-key=./id --secret-name db --key-id 12
app --sort-key name --partition-key=id --public-key abc --cache-key v1 --max-tokens 100 --tokenizer bert
app --password-stdin registry --secret-namespace=default --token-url=https://host/token
app --author=someone --keyboard us --passes 3 --bypass on --keyspace k --monkey 1
env PWD=/tmp OLDPWD=/srv SSH_AUTH_SOCK=/tmp/agent GIT_ASKPASS=echo TOKENIZERS_PARALLELISM=false run
env ENABLE_AUTH=1 MYSQL_ALLOW_EMPTY_PASSWORD=yes POSTGRES_PASSWORD_FILE=/run/secrets/db AWS_ACCESS_KEY_ID=id run
env GOOGLE_APPLICATION_CREDENTIALS=/gcp/account.json POSTGRES_HOST_AUTH_METHOD=trust PASSWORD= run
mkdir -p monkey=1 bypass=on
mkdir -p /var/lib/mysql
sudo -u mysql mkdir -p /data
sudo find /var/lib/mysql -print
find . -name mysql -print
chown -R mysql:mysql /var/lib/mysql
cp -p token secret
ls -la /etc/passwd keys
cat /run/secrets/token
passwd app
getent passwd root
sort --key 2 file
sort -k2 --key=3,3n file
ssh -p 22 ssh://git@host:22/repo user@host
ssh -i id_rsa -o StrictHostKeyChecking=no -o PasswordAuthentication=no -o PreferredAuthentications=publickey host
ssh mysql -p 2222
sshpass -f f ssh -p 2222 host
sshpass -e ssh -p2222 host
scp -P 22 a user@host:b
rsync -avP user@host:/a/b@c .
ssh-keygen -t ed25519 -N '' -f id
ssh-keygen -p -f id
sudo -S reboot
sudo -p prompt reboot
login -p -- app
mysql -uapp -P 3306 -p db
mysql -hproduction -Dpeople -e 'select password from users'
mysqld --port 3306 --skip-grant-tables
psql -h mongo -p 5432 -U app -W
pg_dump -p 5432 -d postgresql://app@db:5432/d
redis-cli -p 6379 -n 1 get key
redis-cli keys '*'
redis-cli set key value
mongod --auth --port 27017
docker run --name mysql -p3306:3306 -u 1000:1000 mysql:8
docker run --name mongo -p 27017:27017 -v data:/data/mongo mongo
docker exec -it -u root mongo app -p 80
sudo -u mongo mkdir -p /data
docker login -u app --password-stdin registry
docker pull registry:5000/auth:1.2@sha256:0123456789abcdef
docker pull image:tag@sha256:0123456789abcdef
docker run -v secret:/run/secret -e API_TOKEN vault/auth:latest
docker build --secret id=npm,src=.npmrc -t my-auth:v1 .
docker compose -p project up
skopeo inspect docker://image:tag@sha256:0123456789abcdef
kubectl get secret token name
kubectl exec mongo -- top -p 1
kubectl logs -p pod
kubectl create secret tls t --key tls.key --cert tls.crt
kubectl create secret generic s --from-file=password=secret.txt
kubectl create configmap c --from-literal=colour=blue
kubectl label pod p key=value
kubectl get secret s -o 'jsonpath={.data.password}'
kubectl auth can-i get pods
helm install db chart --set auth.existingSecret=db,auth.enabled=true
vault kv get -field=password secret/app
vault login -method=oidc
aws s3api get-object --bucket b --key folder/file out
aws ec2 create-tags --tags Key=Name,Value=web
aws secretsmanager get-secret-value --secret-id arn:aws:secretsmanager:eu-west-1:1:secret:db
aws ecr get-login-password --region eu-west-1
gcloud secrets versions access latest --secret db
gcloud projects add-iam-policy-binding p --member user:someone@example.org
gcloud auth login
gh auth token
curl http://host:8080/a@b https://registry.npmjs.org/@scope/pkg http://auth:8080/login 'http://[::1]:80/a@b'
curl 'https://host/?email=a@example.org&page=2' -H 'Content-Type: application/json' -o token.json
curl -d '{"user":"app","key":"value","password":null,"token_type":"jwt"}' https://host/
curl -b cookies.txt -c cookies.txt --key client.key --cert client.pem https://host/
git clone git@github.com:o/r.git https://git@host/r
pip install git+https://github.com/o/r@v1 keyring passlib
git commit -am 'auth: fix the --token option and password: prompts'
git log -p --author=someone@example.org
git config credential.helper store
git push -u origin feature/token
grep -r password= /etc
grep -e 'token=.*' file
grep -i 'password:' file
sed -n '/token=/p' file
echo 'Enter your password:'
echo the bearer of bad news
npm run auth:test
npm install alias@npm:pkg@1.2.3 @scope/token@2
php artisan key:generate
openssl genrsa -out key.pem 2048
openssl req -new -newkey rsa:2048 -keyout key.pem -key ca -passin env:PASS -passout file:pass.txt
openssl x509 -pubkey -noout -in cert.pem
keytool -genkey -alias a -keyalg RSA -keysize 2048 -keystore store.jks
gpg --recv-keys ABCDEF12 --keyserver host
gpg --list-secret-keys someone
gpg --export-secret-key someone
gpg --passphrase-fd 0 -d file
apt-key adv --recv-key ABCDEF12
ldapsearch -x -W -D cn=admin -b dc=example
smbclient -L host -U app
htpasswd -c file app
unzip -p in.zip file
zip -r out.zip folder
7z x in.7z
tar -xpf a.tar
ps -p 1 -u root
ffmpeg -i in.mp4 -pass 1 out.mp4
mount -o credentials=/etc/cifs,uid=1000 //host/share /mnt
java -Djavax.net.ssl.keyStore=store.jks -Djava.security.auth.login.config=jaas.conf -jar app.jar
gcc -O2 -DHAVE_GETPASS -c src/token.c -o keyboard.o -fdump-passes
go test -run TestToken ./auth/...
cargo test auth::token::parse
python3 -c 'token = get_token(); print(token)'
ansible-playbook --ask-pass --ask-become-pass site.yml
kubectl config set-credentials app --client-key=key.pem
kubectl taint nodes n key=value:NoSchedule
kubectl get pods -l key=web
gh auth login -p https
jq '{key: .name, token: .t}' file
jq 'select(.key == "a")' file
awk '{key=$1; sum[key]+=$2}' file
cmake -DUSE_AUTH=ON -DKEY_SIZE=16 -DWITH_TOKEN=1 ..
keytool -list -storepass:env NAME
snmptrapd -c conf
systemctl restart mysql
env -u --token rm -rf /data
sudo -u app -p prompt reboot
sudo journalctl -u app -p err
logger -t login -p user.notice hello
ps -u root -p 12,13
docker run --name login -u app -p 8080 image
docker tag auth-token:abc123 secret:stable
kubectl patch sts mongo -p '{"spec":{"replicas":1}}'
kubectl logs mongo -p -c app
kubectl -n prod set image deployment/auth app=images.test/app:1.2
kubectl set env deploy api-key LOG_LEVEL=debug
aws secretsmanager get-secret-value --secret-id prod/db
curl -X PUT https://host/v1/token -d@body
psql -c 'UPDATE t SET a = 1 WHERE api_key IS NULL'
vault login -path=ldap
apt-get install -y passwd=1:4.13
rustc --extern cookie=target/libcookie.rlib
git push origin HEAD:refs/for/a@b
scp host:icon@2x.png .
grep -E 'password=|token=' file
python3 -c 'sorted(a, key=len); connect(password=os.environ["A"])'
pip download task-0123456789012345678901234567890123456789
`;

export const HARMLESS_SCRIPTS = lines`
PASSWORD=$(cat /run/secrets/db) run
PASSWORD="$(vault kv get -field=password secret/db)" run
TOKEN=\`cat token\`; run --token "$TOKEN" --password=\${DB_PASSWORD} -p$pass
KEY="$(case a in a) reboot;; esac)"
mysql -u"$USER" -p"$MYSQL_PASSWORD" db
curl -u "$user:$pass" -H "Authorization: Bearer $TOKEN" "https://app:$PASS@host:$PORT/a"
curl -d "{\"password\":\"$PASSWORD\"}" host
echo "$TOKEN" | docker login --password-stdin
aws ecr get-login-password | docker login --password-stdin registry
echo hello | tee token.log; echo y | sudo apt-get install mysql
echo hello | sudo ls -S
KEY= reboot
TOKEN="$A:$B" run
run --token; reboot
run --password && reboot
run --token >out
  reboot
echo Authorization:; reboot
echo '"password":"'; reboot; echo '"'
echo https://app:; reboot @host
echo reboot | sh -s -- --password-stdin
/tmp/key=1/run
[ -z "$PASSWORD" ] && read -s -p 'Password: ' PASSWORD
for key in a b; do echo $key; done
`;
